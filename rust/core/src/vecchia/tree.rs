//! Orders sites from coarse to fine, and finds each one's nearest among the earlier ones. The
//! k-d trees of libraries cannot leave out later points.

use crate::batch::Context;
use rayon::prelude::*;

pub type Point = [f64; 3];
/// Marks the spare places of a site that has too few earlier ones.
pub const NONE: u32 = u32::MAX;
const LEAF: usize = 16;

type Item = (Point, u32);

fn items(points: &[Point]) -> Vec<Item> {
    points.iter().copied().zip(0..).collect()
}

/// Puts the median along the widest axis in the middle, and returns that axis.
fn split(items: &mut [Item]) -> usize {
    let (mut low, mut high) = ([f64::INFINITY; 3], [f64::NEG_INFINITY; 3]);
    for (point, _) in items.iter() {
        for k in 0..3 {
            (low[k], high[k]) = (low[k].min(point[k]), high[k].max(point[k]));
        }
    }
    let wider = |a: &usize, b: &usize| (high[*a] - low[*a]).total_cmp(&(high[*b] - low[*b]));
    let axis = (0..3).max_by(wider).unwrap_or(0);
    items.select_nth_unstable_by(items.len() / 2, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    axis
}

pub(super) fn square(a: &Point, b: &Point) -> f64 {
    (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2) + (a[2] - b[2]).powi(2)
}

/// Each cell gives its most central site and is then halved, one level after another. That is
/// close to the max-min order (Guinness, 2018), and keeps neighbours near each other in memory.
pub fn coarse_to_fine(points: &[Point]) -> Vec<u32> {
    let (mut all, mut order) = (items(points), Vec::with_capacity(points.len()));
    let mut cells = vec![&mut all[..]];
    while !cells.is_empty() {
        let mut halves = Vec::with_capacity(2 * cells.len());
        for cell in cells.into_iter().filter(|cell| !cell.is_empty()) {
            let mean =
                |k: usize| cell.iter().map(|item| item.0[k]).sum::<f64>() / cell.len() as f64;
            let centre = [mean(0), mean(1), mean(2)];
            let gaps = cell.iter().map(|item| square(&item.0, &centre)).enumerate();
            cell.swap(0, gaps.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(place, _)| place));
            order.push(cell[0].1);
            if let [_, rest @ ..] = cell
                && !rest.is_empty()
            {
                split(rest);
                let (left, right) = rest.split_at_mut(rest.len() / 2);
                halves.extend([left, right]);
            }
        }
        cells = halves;
    }
    order
}

#[derive(Clone, Copy, Default)]
struct Node {
    axis: usize,
    cut: f64,
    earliest: u32,
}

fn build(items: &mut [Item], nodes: &mut [Node], at: usize) {
    nodes[at].earliest = items.iter().map(|item| item.1).min().unwrap_or(NONE);
    if items.len() > LEAF {
        nodes[at].axis = split(items);
        nodes[at].cut = items[items.len() / 2].0[nodes[at].axis];
        let (left, right) = items.split_at_mut(items.len() / 2);
        build(left, nodes, 2 * at);
        build(right, nodes, 2 * at + 1);
    }
}

/// Candidates gather unsorted, and are cut back to the best whenever they have doubled.
struct Search<'a> {
    nodes: &'a [Node],
    target: Item,
    count: usize,
    bound: f64,
    found: Vec<(u64, u32)>,
}

impl Search<'_> {
    fn trim(&mut self) {
        if self.found.len() >= self.count {
            // The bits of a square sort as it does.
            self.bound = f64::from_bits(self.found.select_nth_unstable(self.count - 1).1.0);
            self.found.truncate(self.count);
        }
    }

    /// `gaps` is how far the cell lies from the target along each axis.
    fn visit(&mut self, items: &[Item], at: usize, mut gaps: Point) {
        let node = self.nodes[at];
        if node.earliest >= self.target.1 || square(&gaps, &[0.0; 3]) >= self.bound {
            return;
        }
        if items.len() <= LEAF {
            for (point, number) in items {
                let gap = square(point, &self.target.0);
                if *number < self.target.1 && gap < self.bound {
                    self.found.push((gap.to_bits(), *number));
                }
            }
            if self.found.len() >= self.count * if self.bound.is_finite() { 2 } else { 1 } {
                self.trim();
            }
            return;
        }
        let (halves, gap) = (items.split_at(items.len() / 2), self.target.0[node.axis] - node.cut);
        let (halves, side) = ([halves.0, halves.1], usize::from(gap >= 0.0));
        self.visit(halves[side], 2 * at + side, gaps);
        gaps[node.axis] = gap;
        self.visit(halves[1 - side], 2 * at + 1 - side, gaps);
    }
}

/// For each point from `first` on, `count` earlier ones, the nearest first.
pub(super) fn nearest_earlier(
    context: &Context,
    points: &[Point],
    first: usize,
    count: usize,
) -> Vec<u32> {
    let mut all = items(points);
    let mut nodes = vec![Node::default(); 2 * points.len().div_ceil(LEAF).next_power_of_two() + 2];
    build(&mut all, &mut nodes, 1);
    let mut sets = vec![NONE; (points.len() - first) * count];
    sets.par_chunks_mut(count).enumerate().for_each_init(Vec::new, |found, (row, set)| {
        if context.cancelled() {
            return;
        }
        found.clear();
        let (target, bound) = ((points[first + row], (first + row) as u32), f64::INFINITY);
        let mut search =
            Search { nodes: &nodes, target, count, bound, found: std::mem::take(found) };
        search.visit(&all, 1, [0.0; 3]);
        search.trim();
        search.found.sort_unstable();
        set.iter_mut().zip(&search.found).for_each(|(place, found)| *place = found.1);
        *found = search.found;
    });
    sets
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Level;

    #[test]
    fn the_order_is_whole_and_the_neighbours_are_the_nearest() {
        let point = |k: u32| [f64::from(k * 37 % 101), f64::from(k * k % 17), f64::from(k % 2)];
        let points: Vec<Point> = (0..700).map(|k| point(k % 650)).collect();
        let mut order = coarse_to_fine(&points);
        order.sort_unstable();
        assert!(order.into_iter().eq(0..700));
        let sets = nearest_earlier(&Context::new(Level::Portable), &points, 3, 5);
        for (site, set) in (3..).zip(sets.chunks(5)) {
            let gap = |other: usize| square(&points[other], &points[site]);
            let mut gaps: Vec<f64> = (0..site).map(gap).collect();
            gaps.sort_by(f64::total_cmp);
            let found =
                set.iter().filter(|&&other| other != NONE).map(|&other| gap(other as usize));
            assert!(found.eq(gaps.into_iter().take(5)));
        }
    }
}
