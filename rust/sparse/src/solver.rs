//! A root `L L'` of a precision: its Cholesky factor, or one with a `Border` if that costs less.
//!
//! With a border, `L = [L_A 0; B' L_A'^-1 L_S]`. A matrix's values, and a root's, are then those of
//! the inner part, those of `B`, and those of the outer part.

use crate::Result;
use crate::border::{Border, Parts, in_triangle, triangle};
use crate::cholesky::Cholesky;
use crate::lists::Lists;
use crate::pack::Pack;
use std::ops::Range;

pub struct Solver {
    /// Where each of the caller's variables comes in the order of elimination.
    pub rank: Vec<u32>,
    /// Where each of the caller's entries lies among the values to be factored.
    pub slots: Vec<u32>,
    inner: Cholesky,
    border: Option<Border>,
    /// The column of `B` for each outer variable, in the order of elimination.
    columns: Vec<u32>,
}

fn lane<const L: usize>(values: &[Pack<L>], lane: usize) -> Vec<f64> {
    values.iter().map(|value| value.0[lane]).collect()
}

impl Solver {
    /// The `entries` are as for `Cholesky`. A border is tried that has all variables but `inside`.
    pub fn new(entries: &[[u32; 2]], size: usize, inside: Range<u32>) -> Result<Self> {
        let mut inner = Cholesky::new(entries, size)?;
        let (rank, slots) = (inner.rank.clone(), std::mem::take(&mut inner.slots));
        let whole = Self { rank, slots, inner, border: None, columns: Vec::new() };
        let (outside, (count, flops)) = (size.saturating_sub(inside.len()), whole.work());
        let fits = !inside.is_empty() && inside.end as usize <= size && outside > 0;
        if !fits || whole.inner.is_thin() || (outside as f64).powi(3) / 3.0 > flops {
            return Ok(whole);
        }
        let other = Self::bordered(entries, size, inside)?;
        Ok(if other.work().0 < count && other.work().1 < flops { other } else { whole })
    }

    pub fn bordered(entries: &[[u32; 2]], size: usize, inside: Range<u32>) -> Result<Self> {
        let count = inside.len() as u32;
        // Those inside come first.
        let moved = |i: u32| match i {
            _ if i < inside.start => count + i,
            _ if i < inside.end => i - inside.start,
            _ => i,
        };
        let sorted = |&[i, j]: &[u32; 2]| [moved(i).min(moved(j)), moved(i).max(moved(j))];
        let entries: Vec<_> = entries.iter().map(sorted).collect();
        let own: Vec<_> = entries.iter().copied().filter(|entry| entry[1] < count).collect();
        let inner = Cholesky::new(&own, count as usize)?;
        let across = entries.iter().filter(|entry| entry[0] < count && entry[1] >= count);
        let links: Vec<_> = across.map(|&[i, j]| [inner.rank[i as usize], j - count]).collect();
        let (links, places) = Lists::of_pairs(&links, count as usize);
        let border = Border::new(&inner, links, size - count as usize)?;
        let (mut own, mut places) = (inner.slots.iter(), places.iter());
        let (second, third) = (inner.len() as u32, (inner.len() + border.links.items.len()) as u32);
        let slots = entries.iter().filter_map(|&[i, j]| match (i < count, j < count) {
            (_, true) => own.next().copied(),
            (true, _) => places.next().map(|place| second + place),
            _ => Some(third + border.outer.slots[in_triangle(i - count, j - count)]),
        });
        let rank = (0..size as u32).map(moved).map(|i| match i.checked_sub(count) {
            None => inner.rank[i as usize],
            Some(j) => count + border.outer.rank[j as usize],
        });
        let mut columns: Vec<_> = (0..size as u32 - count).collect();
        columns.sort_by_key(|&j| border.outer.rank[j as usize]);
        let (rank, slots) = (rank.collect(), slots.collect());
        Ok(Self { rank, slots, inner, border: Some(border), columns })
    }

    /// How many values a matrix has.
    pub fn len(&self) -> usize {
        let more = |own: &Border| own.links.items.len() + own.outer.len();
        self.inner.len() + self.border.as_ref().map_or(0, more)
    }

    /// How many a root has, and its flops.
    pub fn work(&self) -> (usize, f64) {
        let (count, flops) = self.inner.work();
        self.border.as_ref().map_or((count, flops), |own| {
            let outer = own.outer.work();
            (count + own.links.items.len() + outer.0, flops + own.flops(&self.inner) + outer.1)
        })
    }

    /// A root's three parts.
    #[inline(always)]
    fn split<'a, T>(&self, border: &Border, root: &'a [T]) -> (&'a [T], &'a [T], &'a [T]) {
        let (lower, rest) = root.split_at(self.inner.work().0);
        let (values, outer) = rest.split_at(border.links.items.len());
        (lower, values, outer)
    }

    /// With the reciprocals of its diagonal, which are not finite in a lane that is not positive
    /// definite.
    #[inline(always)]
    pub fn root<const L: usize>(&self, mut values: Vec<Pack<L>>) -> Result<[Vec<Pack<L>>; 2]> {
        let mut rest = values.split_off(self.inner.len());
        let mut root = self.inner.factor(values)?;
        let mut pivots = self.inner.pivots(&root);
        if let Some(border) = &self.border {
            let mut outer = rest.split_off(border.links.items.len());
            for k in 0..L {
                let [lower, pivots, values] = [&root, &pivots, &rest].map(|own| lane(own, k));
                let parts =
                    Parts { inner: &self.inner, lower: &lower, pivots: &pivots, values: &values };
                for (&slot, value) in border.outer.slots.iter().zip(border.product(&parts)) {
                    outer[slot as usize].0[k] -= value;
                }
            }
            let outer = border.outer.factor(outer)?;
            pivots.extend(border.outer.pivots(&outer));
            root = [root, rest, outer].concat();
        }
        Ok([root, pivots])
    }

    /// `L^-1 x`, in place.
    #[inline(always)]
    pub fn forward<const L: usize>(&self, root: &[Pack<L>], pivots: &[Pack<L>], x: &mut [Pack<L>]) {
        let (x, y) = x.split_at_mut(self.inner.rank.len());
        self.inner.forward(root, pivots, 0, x);
        let Some(border) = &self.border else { return };
        let ((lower, values, outer), mut solved) = (self.split(border, root), x.to_vec());
        self.inner.backward(lower, pivots, 0, &mut solved);
        let mut sums = vec![Pack::ZERO; y.len()];
        for (row, &own) in solved.iter().enumerate() {
            for (&j, &value) in border.links.get(row).iter().zip(&values[border.links.span(row)]) {
                sums[j as usize] += value * own;
            }
        }
        y.iter_mut().zip(&self.columns).for_each(|(own, &j)| *own -= sums[j as usize]);
        border.outer.forward(outer, &pivots[x.len()..], 0, y);
    }

    /// `L'^-1 x`, in place.
    #[inline(always)]
    pub fn backward<const L: usize>(
        &self,
        root: &[Pack<L>],
        pivots: &[Pack<L>],
        x: &mut [Pack<L>],
    ) {
        let (x, y) = x.split_at_mut(self.inner.rank.len());
        if let Some(border) = &self.border {
            let (lower, values, outer) = self.split(border, root);
            border.outer.backward(outer, &pivots[x.len()..], 0, y);
            let y: Vec<_> = border.outer.rank.iter().map(|&k| y[k as usize]).collect();
            let mut sums = vec![Pack::ZERO; x.len()];
            for (row, sum) in sums.iter_mut().enumerate() {
                for (&j, &value) in
                    border.links.get(row).iter().zip(&values[border.links.span(row)])
                {
                    *sum += value * y[j as usize];
                }
            }
            self.inner.forward(lower, pivots, 0, &mut sums);
            x.iter_mut().zip(sums).for_each(|(own, sum)| *own -= sum);
        }
        self.inner.backward(root, pivots, 0, x);
    }

    /// Of the inverse, at entries of the matrix in the order of elimination.
    pub fn inverse(&self, root: &[Pack<1>], pivots: &[Pack<1>], entries: &[[u32; 2]]) -> Vec<f64> {
        let (root, pivots) = (lane(root, 0), lane(pivots, 0));
        let Some(border) = &self.border else { return self.inner.inverse(root, entries) };
        let ((lower, values, outer), count) =
            (self.split(border, &root), self.inner.rank.len() as u32);
        let all =
            triangle(self.columns.len()).map(|own| own.map(|j| border.outer.rank[j as usize]));
        let outer = border.outer.inverse(outer.to_vec(), &all.collect::<Vec<_>>());
        let named = |i: u32| i.checked_sub(count).map_or(i, |k| count + self.columns[k as usize]);
        let entries: Vec<_> =
            entries.iter().map(|&[i, j]| [i.min(j), i.max(j)].map(named)).collect();
        let among = |side: usize| -> Vec<_> {
            entries.iter().copied().filter(|entry| entry[side] < count).collect()
        };
        let parts = Parts { inner: &self.inner, lower, pivots: &pivots, values };
        let mut added = border.inverse(&parts, &outer, &among(0)).into_iter();
        let mut own = self.inner.inverse(lower.to_vec(), &among(1)).into_iter();
        let one = |&[i, j]: &[u32; 2]| match (i < count, j < count) {
            (_, true) => Some(own.next()? + added.next()?),
            (true, _) => added.next(),
            _ => Some(outer[in_triangle(i - count, j - count)]),
        };
        entries.iter().filter_map(one).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::Mat;
    use faer::linalg::solvers::DenseSolveCore;

    /// Series of unequal length between 3 and `common` other variables, each step of which meets one
    /// of each.
    fn entries(series: u32, common: u32) -> (Vec<[u32; 2]>, usize, Range<u32>) {
        let (mut found, mut next) = (Vec::new(), 3);
        let end = 3 + (0..series).map(|k| common - k).sum::<u32>();
        for k in 0..series {
            for step in k..common {
                found.extend([[next, k % 3], [end + step, next], [end + step, k % 3]]);
                found.extend((step > k).then_some([next, next - 1]));
                next += 1;
            }
        }
        found.extend((0..end + common).map(|i| [i, i]));
        (found, (end + common) as usize, 3..end)
    }

    #[test]
    fn every_root_has_the_dense_determinant_and_inverse() {
        for (series, common, bordered) in
            [(2, 5, false), (2, 5, true), (5, 70, false), (5, 70, true)]
        {
            let (entries, n, inside) = entries(series, common);
            let solver = match bordered {
                true => Solver::bordered(&entries, n, inside),
                false => Solver::new(&entries, n, 0..0),
            };
            let (solver, mut dense) = (solver.unwrap(), Mat::<f64>::zeros(n, n));
            let (mut values, mut ordered) = (vec![Pack([0.0]); solver.len()], Vec::new());
            for (k, (entry, &slot)) in entries.iter().zip(&solver.slots).enumerate() {
                let [i, j] = entry.map(|i| solver.rank[i as usize]);
                let value = (k as f64).sin() + if i == j { 30.0 } else { 0.0 };
                values[slot as usize].0[0] += value;
                dense[(i.max(j) as usize, i.min(j) as usize)] += value;
                ordered.push([i, j]);
            }
            let dense = dense.llt(faer::Side::Lower).unwrap();
            let ([root, pivots], exact) = (solver.root(values).unwrap(), dense.inverse());
            let logs: f64 = (0..n).map(|k| (dense.L()[(k, k)] * pivots[k].0[0]).ln()).sum();
            assert!(logs.abs() < 1e-9);
            for j in [0, n / 2, n - 1] {
                let mut x: Vec<_> = (0..n).map(|i| Pack([f64::from(i == j)])).collect();
                solver.forward(&root, &pivots, &mut x);
                solver.backward(&root, &pivots, &mut x);
                assert!((0..n).all(|i| (x[i].0[0] - exact[(i, j)]).abs() < 1e-12));
            }
            let found = solver.inverse(&root, &pivots, &ordered);
            assert_eq!(found.len(), ordered.len());
            for (value, [i, j]) in found.into_iter().zip(ordered) {
                assert!((value - exact[(i as usize, j as usize)]).abs() < 1e-12);
            }
        }
    }
}
