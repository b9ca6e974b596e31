//! A user's log density, with its derivatives, along an even grid of states.
//!
//! The filters extrapolate from a node by Taylor's series. Wherever that could overshoot, and so
//! make the likelihood soar far from the data, the table holds a cautious parabola instead.

use crate::cells::Cells;
use crate::expansion::Expansion;
use crate::lanes::{Isa, V};
use crate::{Block, LANES, Result, ensure};
use ndarray::{ArrayView1, ArrayView3};

/// A log density below this is taken as impossible, which leaves single precision room to spare.
const IMPOSSIBLE: f64 = -1e15;
/// Adding this rounds a smaller positive number to an integer, which is then the mantissa.
const ROUND: f32 = 8_388_608.0;

const ORDERS: usize = 6;
/// The value and five derivatives. The update needs four; with no fifth, the fourth would jump
/// between nodes and make the likelihood rough.
type Node = [f32; ORDERS];

/// A node for each table, cell of `y` and point of the grid, which is centred at zero.
pub struct DensityTables {
    cells: Cells,
    values: Vec<Node>,
    nodes: usize,
}

impl DensityTables {
    /// `densities` reaches three points beyond each end of the grid, whose `spacings` are by table.
    pub fn new(cells: Cells, densities: ArrayView3<f64>, spacings: &[f64]) -> Result<Self> {
        let (tables, rows, points) = densities.dim();
        let shaped = tables > 0 && tables == spacings.len() && rows == cells.count() && points > 6;
        ensure(shaped, "density table shape")?;
        ensure(densities.len() < ROUND as usize, "density tables that f32 can index")?;
        let (mut values, mut row) = (Vec::with_capacity(densities.len()), Vec::new());
        for (table, spacing) in densities.outer_iter().zip(spacings) {
            let scales: Node = std::array::from_fn(|order| spacing.powi(-(order as i32)) as f32);
            for given in table.outer_iter() {
                continue_downwards(given, &mut row);
                let start = values.len();
                values.extend(row.windows(7).map(differences));
                restrain(&mut values[start..], is_convex_somewhere(&row));
                for node in &mut values[start..] {
                    (0..ORDERS).for_each(|order| node[order] *= scales[order]);
                }
            }
        }
        Ok(Self { cells, values, nodes: points - 6 })
    }

    /// Where each lane's row of nodes starts.
    #[inline(always)]
    pub(crate) fn rows<I: Isa>(&self, table: V<I>, y: V<I>) -> V<I> {
        let mut cells = y.block();
        for value in &mut cells.0 {
            *value = f32::from(self.cells.by_key(self.cells.key(*value)));
        }
        table.mul_add(self.cells.count() as f32, cells) * self.nodes as f32
    }

    #[inline(always)]
    pub(crate) fn expand<I: Isa>(&self, rows: V<I>, spacing: V<I>, x: V<I>) -> Expansion<I> {
        let middle = (self.nodes - 1) as f32 / 2.0;
        let rounded = (x / spacing + middle).clamp(0.0, 2.0 * middle) + ROUND;
        let index: [u32; LANES] = bytemuck::cast((rounded + rows).xor(ROUND).block());
        let mut found = [Block::ZERO; ORDERS];
        for lane in 0..LANES {
            let node = self.values.get(index[lane] as usize).unwrap_or(&[f32::NAN; ORDERS]);
            for order in 0..ORDERS {
                found[order].0[lane] = node[order];
            }
        }
        // Beyond the grid this continues the last node, which is a concave parabola.
        let gap = x - (rounded - ROUND - middle) * spacing;
        Expansion {
            value: taylor(&found, gap),
            first: taylor(&found[1..], gap),
            second: taylor(&found[2..], gap),
            third: taylor(&found[3..], gap),
            fourth: taylor(&found[4..], gap),
        }
    }
}

#[inline(always)]
fn taylor<I: Isa>(derivatives: &[Block], gap: V<I>) -> V<I> {
    let mut sum = derivatives[derivatives.len() - 1].load::<I>();
    for order in (1..derivatives.len()).rev() {
        sum = sum.mul_add(gap * (1.0 / order as f32), derivatives[order - 1]);
    }
    sum
}

/// Whether a row of log densities bends upwards by more than rounding.
pub fn is_convex_somewhere(row: &[f64]) -> bool {
    let bends = row.windows(3).map(|v| (v[2] - v[1]) - (v[1] - v[0]) > 1e-3 + 1e-9 * v[1].abs());
    bends.fold(false, |any, convex| any | convex)
}

/// Copies a row, with a parabola falling from the possible values in place of the impossible ones.
fn continue_downwards(given: ArrayView1<f64>, row: &mut Vec<f64>) {
    row.clear();
    given.for_each(|&value| row.push(value));
    if row.iter().all(|&value| value > IMPOSSIBLE) {
        return;
    }
    let possible: Vec<usize> = (0..row.len()).filter(|&at| row[at] > IMPOSSIBLE).collect();
    let kept = || possible.iter().map(|&at| given[at]);
    let lowest = kept().reduce(f64::min).unwrap_or(IMPOSSIBLE);
    let fall = 0.5 + kept().fold(lowest, f64::max) - lowest;
    for (at, value) in row.iter_mut().enumerate() {
        if let Err(next) = possible.binary_search(&at) {
            let sides = &possible[next.saturating_sub(1)..(next + 1).min(possible.len())];
            let steps = sides.iter().map(|side| side.abs_diff(at)).min().unwrap_or(0);
            *value = lowest - fall * (steps * steps) as f64;
        }
    }
}

/// The node in the middle of seven values, for a unit spacing.
fn differences(v: &[f64]) -> Node {
    let slopes: [f64; 6] = std::array::from_fn(|at| v[at + 1] - v[at]);
    let bends: [f64; 5] = std::array::from_fn(|at| slopes[at + 1] - slopes[at]);
    let flats = [1, 2, 3].map(|at| (bends[at + 1] - bends[at]) - (bends[at] - bends[at - 1]));
    let (down, up, second) = (slopes[2], slopes[3], bends[2] - flats[1] * (1.0 / 12.0));
    let (third, fifth) = ((bends[3] - bends[1]) / 2.0, (flats[2] - flats[0]) / 2.0);
    // Where the grid is too coarse for the density, take the lesser slope.
    let node = if flats[1].abs().max(fifth.abs()) > 1.0 + 0.5 * second.abs() {
        let lesser = down.min(up).max(0.0).min(down.max(up));
        [v[3], lesser, bends[2].min(-lesser.abs()), 0.0, 0.0, 0.0]
    } else {
        let first = (down + up) / 2.0 - third * (1.0 / 6.0) + fifth * (1.0 / 30.0);
        [v[3], first, second, third - fifth / 4.0, flats[1], fifth]
    };
    node.map(|value| value as f32)
}

fn restrain(row: &mut [Node], convex: bool) {
    let parabola = |node: &mut Node, slope: f32, reach: usize| {
        *node = [node[0], slope, node[2].min(-slope.abs() / reach as f32), 0.0, 0.0, 0.0];
    };
    // Newton's method is lost in a convex tail. Such rows bend at least as a parabola with the same
    // slope and peak, as in reweighted least squares.
    if convex {
        let peak =
            (0..row.len()).fold(0, |best, at| if row[at][0] > row[best][0] { at } else { best });
        for (at, node) in row.iter_mut().enumerate() {
            parabola(node, node[1], at.abs_diff(peak).max(1));
        }
    }
    // A state beyond the grid is implausible, so the density may only fall there.
    let last = row.len() - 1;
    for (edge, slope) in [(0, row[0][1].max(0.0)), (last, row[last][1].min(0.0))] {
        parabola(&mut row[edge], slope, 1);
    }
}
