//! A latent normal vector `x` of prior precision `Q` and mean `m`, held to `C x = 0`.
//!
//! Normal data, or EP sites, multiply its density by `exp(b'x - x'Hx / 2)`. With `L L' = Q + H`,
//! the result is that of
//!
//! ```text
//! x = L'^-1 R (L^-1 (b + Q m) + z)
//! ```
//!
//! for a standard normal `z`, where `R` removes what lies along `L^-1 C'`.

use crate::pack::{Pack, add_multiple, dot, take, widest};
use crate::solver::Solver;
use crate::{Result, ensure};
use std::ops::Range;
use std::sync::Arc;

/// An entry of `Q` and of its mirror image: `multiple` times the number `source` of a `Point`.
#[derive(Clone, Copy)]
pub struct Entry {
    pub at: [u32; 2],
    pub source: u32,
    pub multiple: f64,
}

/// The patterns. All but the methods' own arguments are in the order of elimination.
pub struct Latent {
    solver: Solver,
    prior: Vec<Entry>,
    /// The entries of `H`.
    data: Vec<[u32; 2]>,
    /// In the caller's order, end to end.
    constraints: Vec<f64>,
    sources: usize,
}

/// Versions of `H` and of `b`, end to end.
pub struct Tables {
    pub matrices: Vec<f64>,
    pub vectors: Vec<f64>,
}

/// One value of the parameters.
#[derive(Clone)]
pub struct Point {
    pub sources: Vec<f64>,
    /// The last values of `m`. The others are zero. Their triangle comes first among the entries of
    /// `Q`, and no later entry touches them.
    pub means: Vec<f64>,
    /// Of the `Tables`, whose sum gives `H` and `b`.
    pub weights: Vec<f64>,
}

impl Latent {
    /// The rows of `C` lie end to end. The `largest` term is the one that `Solver` may border.
    pub fn new(
        size: usize,
        mut prior: Vec<Entry>,
        mut data: Vec<[u32; 2]>,
        constraints: &[f64],
        largest: Range<u32>,
    ) -> Result<Self> {
        let diagonal = (0..size as u32).map(|i| [i, i]);
        let entries = prior.iter().map(|entry| entry.at).chain(data.iter().copied());
        let solver = Solver::new(&entries.chain(diagonal).collect::<Vec<_>>(), size, largest)?;
        ensure(constraints.len().is_multiple_of(size), "whole constraints")?;
        let places = prior.iter_mut().map(|entry| &mut entry.at).chain(&mut data);
        places.flatten().for_each(|i| *i = solver.rank[*i as usize]);
        let sources = prior.iter().map(|entry| entry.source as usize + 1).max().unwrap_or(0);
        Ok(Self { solver, prior, data, constraints: constraints.to_vec(), sources })
    }

    pub fn size(&self) -> usize {
        self.solver.rank.len()
    }

    /// The numbers that a factor holds, and its flops.
    pub fn work(&self) -> (usize, f64) {
        self.solver.work()
    }

    pub(crate) fn rank(&self) -> &[u32] {
        &self.solver.rank
    }

    /// From the last of the caller's values, with zeros before them.
    fn ordered<const L: usize>(&self, last: &[Pack<L>]) -> Vec<Pack<L>> {
        let (mut found, rank) = (vec![Pack::ZERO; self.size()], self.rank().iter().rev());
        rank.zip(last.iter().rev()).for_each(|(&to, &value)| found[to as usize] = value);
        found
    }

    /// A lane's last `count` values, in the caller's order.
    pub(crate) fn last<const L: usize>(
        &self,
        x: &[Pack<L>],
        lane: usize,
        count: usize,
    ) -> Vec<f64> {
        let places = &self.rank()[self.size().saturating_sub(count)..];
        places.iter().map(|&i| x[i as usize].0[lane]).collect()
    }
}

/// The normal distributions at `L` points.
pub struct Normal<const L: usize> {
    pub(crate) latent: Arc<Latent>,
    /// The entries of `Q`, halved on the diagonal.
    halves: Vec<Pack<L>>,
    pub(crate) prior_mean: Vec<Pack<L>>,
    lower: Vec<Pack<L>>,
    pivots: Vec<Pack<L>>,
    /// An orthonormal basis of `L^-1 C'`.
    removed: Vec<Vec<Pack<L>>>,
    /// `R L^-1 (b + Q m)`.
    pub(crate) centre: Vec<Pack<L>>,
    /// Of `Q + H` and of `C (Q + H)^-1 C'` together.
    pub log_determinant: Pack<L>,
    /// Of `exp(b'x - x'Hx / 2 - (x - m)'Q(x - m) / 2)`, but for powers of 2 pi. It is not finite
    /// where `Q + H` is not positive definite.
    pub log_integral: Pack<L>,
}

/// Entry `i` of the sum of `count`-long tables.
#[inline(always)]
fn mixed<const L: usize>(tables: &[f64], count: usize, weights: &[Pack<L>], i: usize) -> Pack<L> {
    let mut sum = Pack::ZERO;
    for (k, &weight) in weights.iter().enumerate() {
        sum += weight * tables[k * count + i];
    }
    sum
}

impl<const L: usize> Normal<L> {
    pub fn new(latent: &Arc<Latent>, tables: &Tables, points: &[Point; L]) -> Result<Self> {
        let woven = |part: fn(&Point) -> &[f64]| {
            Pack::woven(points.each_ref().map(part), part(&points[0]).len())
        };
        let (sources, weights) = (woven(|own| &own.sources), woven(|own| &own.weights));
        let held = tables.matrices.len() >= latent.data.len() * weights.len()
            && tables.vectors.len() >= latent.size() * weights.len();
        ensure(held && sources.len() >= latent.sources, "the tables and numbers in use")?;
        widest(
            #[inline(always)]
            || {
                let mut found = Self::factored(latent, tables, &sources, &weights)?;
                found.centre_on(tables, &woven(|own| &own.means), &weights);
                Ok(found)
            },
        )
    }

    #[inline(always)]
    fn factored(
        latent: &Arc<Latent>,
        tables: &Tables,
        sources: &[Pack<L>],
        weights: &[Pack<L>],
    ) -> Result<Self> {
        let (solver, count) = (&latent.solver, latent.data.len());
        let (mut halves, mut values) =
            (Vec::with_capacity(latent.prior.len()), vec![Pack::ZERO; solver.len()]);
        for (entry, &slot) in latent.prior.iter().zip(&solver.slots) {
            let own = sources[entry.source as usize] * entry.multiple;
            values[slot as usize] += own;
            halves.push(own * if entry.at[0] == entry.at[1] { 0.5 } else { 1.0 });
        }
        for (i, &slot) in solver.slots[halves.len()..][..count].iter().enumerate() {
            values[slot as usize] += mixed(&tables.matrices, count, weights, i);
        }
        let ([lower, pivots], mut log_determinant) = (solver.root(values)?, Pack::ZERO);
        // A few at a time cannot overflow, and spare most of the logarithms.
        for some in pivots.chunks(8) {
            log_determinant -= some.iter().fold(Pack([1.0; L]), |a, &b| a * b).map(f64::ln) * 2.0;
        }
        Ok(Self {
            latent: latent.clone(),
            halves,
            prior_mean: Vec::new(),
            lower,
            pivots,
            removed: Vec::new(),
            centre: Vec::new(),
            log_determinant,
            log_integral: Pack::ZERO,
        })
    }

    #[inline(always)]
    fn centre_on(&mut self, tables: &Tables, means: &[Pack<L>], weights: &[Pack<L>]) {
        let (latent, n) = (self.latent.clone(), self.latent.size());
        for row in latent.constraints.chunks(n) {
            let mut row = latent.ordered(&Pack::woven([row; L], n));
            self.whiten(&mut row);
            self.project(&mut row);
            let square = dot(&row, &row);
            let scale = square.map(|value| value.sqrt().recip());
            row.iter_mut().for_each(|value| *value = *value * scale);
            self.log_determinant += square.map(f64::ln);
            self.removed.push(row);
        }
        self.prior_mean = latent.ordered(means);
        let mut centre = vec![Pack::ZERO; n];
        self.add_product(means.len() * (means.len() + 1) / 2, &self.prior_mean, &mut centre);
        let square = dot(&centre, &self.prior_mean);
        for (i, &place) in latent.rank().iter().enumerate() {
            centre[place as usize] += mixed(&tables.vectors, n, weights, i);
        }
        self.whiten(&mut centre);
        self.log_integral = (dot(&centre, &centre) - square - self.log_determinant) * 0.5;
        self.centre = centre;
    }

    /// The `chosen` lanes become those of `other`.
    #[inline(always)]
    pub(crate) fn take(&mut self, other: &Self, chosen: [bool; L]) {
        take(&mut self.halves, &other.halves, chosen);
        take(&mut self.prior_mean, &other.prior_mean, chosen);
        take(&mut self.lower, &other.lower, chosen);
        take(&mut self.pivots, &other.pivots, chosen);
        take(&mut self.centre, &other.centre, chosen);
        for (to, from) in self.removed.iter_mut().zip(&other.removed) {
            take(to, from, chosen);
        }
        take(std::slice::from_mut(&mut self.log_determinant), &[other.log_determinant], chosen);
        take(std::slice::from_mut(&mut self.log_integral), &[other.log_integral], chosen);
    }

    /// Adds `Q x` to `sum`, for the first `count` entries of `Q`.
    #[inline(always)]
    pub(crate) fn add_product(&self, count: usize, x: &[Pack<L>], sum: &mut [Pack<L>]) {
        for (entry, &half) in self.latent.prior.iter().zip(&self.halves).take(count) {
            let (i, j) = (entry.at[0] as usize, entry.at[1] as usize);
            sum[i] += half * x[j];
            sum[j] += half * x[i];
        }
    }

    /// `R x`, in place.
    #[inline(always)]
    pub(crate) fn project(&self, x: &mut [Pack<L>]) {
        for row in &self.removed {
            add_multiple(x, dot(row, x) * -1.0, row);
        }
    }

    /// `R L^-1 x`, in place.
    #[inline(always)]
    pub(crate) fn whiten(&self, x: &mut [Pack<L>]) {
        self.latent.solver.forward(&self.lower, &self.pivots, x);
        self.project(x);
    }

    /// `L'^-1 x`, in place.
    #[inline(always)]
    pub(crate) fn colour(&self, x: &mut [Pack<L>]) {
        self.latent.solver.backward(&self.lower, &self.pivots, x);
    }

    /// For each lane, the last `count` values of the `x` that belongs to its `z`.
    pub fn draw(&self, normals: [&[f64]; L], count: usize) -> [Vec<f64>; L] {
        let mut x = Pack::woven(normals, self.centre.len());
        if count > 0 {
            add_multiple(&mut x, Pack([1.0; L]), &self.centre);
            self.project(&mut x);
            self.colour(&mut x);
        }
        std::array::from_fn(|lane| self.latent.last(&x, lane, count))
    }
}

impl Normal<1> {
    /// The covariance times a vector.
    pub fn solve(&self, vector: &[f64]) -> Vec<f64> {
        let mut x = self.latent.ordered(&Pack::woven([vector], vector.len()));
        self.whiten(&mut x);
        self.colour(&mut x);
        self.latent.last(&x, 0, x.len())
    }

    /// The covariance at the entries of `H`.
    pub fn covariances(&self) -> Vec<f64> {
        let entries = &self.latent.data;
        let mut found = self.latent.solver.inverse(&self.lower, &self.pivots, entries);
        for mut row in self.removed.iter().cloned() {
            self.colour(&mut row);
            for (value, &[i, j]) in found.iter_mut().zip(entries) {
                *value -= (row[i as usize] * row[j as usize]).0[0];
            }
        }
        found
    }
}
