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

use crate::cholesky::Cholesky;
use crate::{Result, ensure};
use std::sync::Arc;

/// Four partial sums let the additions overlap.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((fours, rest), mut sums) = (a.as_chunks::<4>(), [0.0; 4]);
    for (a, b) in fours.iter().zip(b.as_chunks::<4>().0) {
        (0..4).for_each(|k| sums[k] += a[k] * b[k]);
    }
    let last = rest.iter().zip(&b[4 * fours.len()..]).map(|(a, b)| a * b);
    last.chain(sums).sum()
}

pub(crate) fn add_multiple(to: &mut [f64], factor: f64, of: &[f64]) {
    to.iter_mut().zip(of).for_each(|(to, of)| *to += factor * of);
}

/// An entry of `Q` and of its mirror image: `multiple` times the number `source` of a `Point`.
#[derive(Clone, Copy)]
pub struct Entry {
    pub at: [u32; 2],
    pub source: u32,
    pub multiple: f64,
}

/// The patterns. All but the methods' own arguments are in the order of elimination.
pub struct Latent {
    cholesky: Cholesky,
    prior: Vec<Entry>,
    /// The entries of `H`.
    data: Vec<[u32; 2]>,
    constraints: Vec<Vec<f64>>,
    sources: usize,
}

/// Versions of `H` and of `b`, end to end.
pub struct Tables {
    pub matrices: Vec<f64>,
    pub vectors: Vec<f64>,
}

/// One value of the parameters.
pub struct Point {
    pub sources: Vec<f64>,
    /// The last values of `m`. The others are zero. Their triangle comes first among the entries of
    /// `Q`, and no later entry touches them.
    pub means: Vec<f64>,
    /// Of the `Tables`, whose sum gives `H` and `b`.
    pub weights: Vec<f64>,
}

impl Latent {
    /// The rows of `C` lie end to end.
    pub fn new(
        size: usize,
        mut prior: Vec<Entry>,
        mut data: Vec<[u32; 2]>,
        constraints: &[f64],
    ) -> Result<Self> {
        let diagonal = (0..size as u32).map(|i| [i, i]);
        let entries = prior.iter().map(|entry| entry.at).chain(data.iter().copied());
        let cholesky = Cholesky::new(&entries.chain(diagonal).collect::<Vec<_>>(), size)?;
        ensure(constraints.len().is_multiple_of(size), "whole constraints")?;
        let places = prior.iter_mut().map(|entry| &mut entry.at).chain(&mut data);
        places.flatten().for_each(|i| *i = cholesky.rank[*i as usize]);
        let sources = prior.iter().map(|entry| entry.source as usize + 1).max().unwrap_or(0);
        let mut found = Self { cholesky, prior, data, constraints: vec![], sources };
        found.constraints = constraints.chunks(size).map(|row| found.ordered(row)).collect();
        Ok(found)
    }

    pub fn size(&self) -> usize {
        self.cholesky.rank.len()
    }

    /// The numbers that a factor holds, and its flops.
    pub fn work(&self) -> (usize, f64) {
        self.cholesky.work()
    }

    pub(crate) fn rank(&self) -> &[u32] {
        &self.cholesky.rank
    }

    /// From the last of the caller's values, with zeros before them.
    fn ordered(&self, last: &[f64]) -> Vec<f64> {
        let (mut found, rank) = (vec![0.0; self.size()], self.rank().iter().rev());
        rank.zip(last.iter().rev()).for_each(|(&to, &value)| found[to as usize] = value);
        found
    }

    /// The last `count` values, in the caller's order.
    pub(crate) fn last(&self, x: &[f64], count: usize) -> Vec<f64> {
        self.rank()[self.size().saturating_sub(count)..].iter().map(|&i| x[i as usize]).collect()
    }
}

/// The normal distribution at one `Point`.
pub struct Normal {
    pub(crate) latent: Arc<Latent>,
    /// The entries of `Q`, halved on the diagonal.
    halves: Vec<f64>,
    pub(crate) prior_mean: Vec<f64>,
    /// `m'Qm`.
    mean_square: f64,
    lower: Vec<f64>,
    pivots: Vec<f64>,
    /// An orthonormal basis of `L^-1 C'`.
    removed: Vec<Vec<f64>>,
    /// `R L^-1 (b + Q m)`.
    pub(crate) centre: Vec<f64>,
    /// Of `Q + H` and of `C (Q + H)^-1 C'` together.
    pub log_determinant: f64,
}

impl Normal {
    /// None if `Q + H` is not positive definite, or not finite.
    pub fn new(latent: &Arc<Latent>, tables: &Tables, point: &Point) -> Result<Option<Self>> {
        let (n, count, cholesky) = (latent.size(), latent.data.len(), &latent.cholesky);
        let held = (tables.matrices.len(), tables.vectors.len());
        let fits = held >= (count * point.weights.len(), n * point.weights.len());
        ensure(fits && point.sources.len() >= latent.sources, "the tables and numbers in use")?;
        let (mut matrix, mut vector) = (vec![0.0; count], vec![0.0; n]);
        for (k, &weight) in point.weights.iter().enumerate() {
            add_multiple(&mut matrix, weight, &tables.matrices[k * count..]);
            add_multiple(&mut vector, weight, &tables.vectors[k * n..]);
        }
        let own = |entry: &Entry| entry.multiple * point.sources[entry.source as usize];
        let (mut halves, mut values): (Vec<_>, _) =
            (latent.prior.iter().map(own).collect(), vec![0.0; cholesky.len()]);
        let parts = halves.iter().chain(&matrix).zip(&cholesky.slots);
        parts.for_each(|(part, &slot)| values[slot as usize] += part);
        let Some(lower) = cholesky.factor(values)? else { return Ok(None) };
        let pivots = cholesky.pivots(&lower);
        for (half, Entry { at: [i, j], .. }) in halves.iter_mut().zip(&latent.prior) {
            *half *= if i == j { 0.5 } else { 1.0 };
        }
        let mut found = Self {
            latent: latent.clone(),
            halves,
            prior_mean: latent.ordered(&point.means),
            // A few at a time cannot overflow, and spare most of the logarithms.
            log_determinant: pivots.chunks(4).map(|p| -2.0 * p.iter().product::<f64>().ln()).sum(),
            lower,
            pivots,
            removed: Vec::new(),
            centre: Vec::new(),
            mean_square: 0.0,
        };
        for mut row in latent.constraints.iter().cloned() {
            found.whiten(&mut row);
            found.project(&mut row);
            let length = dot(&row, &row).sqrt();
            row.iter_mut().for_each(|value| *value /= length);
            found.log_determinant += 2.0 * length.ln();
            found.removed.push(row);
        }
        let mut centre = latent.ordered(&vector);
        let mut pull = vec![0.0; n];
        found.add_product(
            point.means.len() * (point.means.len() + 1) / 2,
            &found.prior_mean,
            &mut pull,
        );
        found.mean_square = dot(&pull, &found.prior_mean);
        add_multiple(&mut centre, 1.0, &pull);
        found.whiten(&mut centre);
        found.centre = centre;
        Ok((found.log_determinant + dot(&found.centre, &found.centre)).is_finite().then_some(found))
    }

    /// Adds `Q x` to `sum`.
    pub(crate) fn add_prior_product(&self, x: &[f64], sum: &mut [f64]) {
        self.add_product(self.halves.len(), x, sum)
    }

    /// Likewise for the first `count` entries.
    fn add_product(&self, count: usize, x: &[f64], sum: &mut [f64]) {
        for (entry, half) in self.latent.prior.iter().zip(&self.halves).take(count) {
            let [i, j] = entry.at.map(|i| i as usize);
            sum[i] += half * x[j];
            sum[j] += half * x[i];
        }
    }

    /// `R x`, in place.
    pub(crate) fn project(&self, x: &mut [f64]) {
        self.removed.iter().for_each(|row| add_multiple(x, -dot(row, x), row));
    }

    /// `R L^-1 x`, in place.
    pub(crate) fn whiten(&self, x: &mut [f64]) {
        self.latent.cholesky.forward(&self.lower, &self.pivots, x);
        self.project(x);
    }

    /// `L'^-1 x`, in place.
    pub(crate) fn colour(&self, x: &mut [f64]) {
        self.latent.cholesky.backward(&self.lower, &self.pivots, x);
    }

    /// The log integral of `exp(b'x - x'Hx / 2 - (x - m)'Q(x - m) / 2)`, but for powers of 2 pi.
    pub fn log_integral(&self) -> f64 {
        (dot(&self.centre, &self.centre) - self.mean_square - self.log_determinant) / 2.0
    }

    /// The last `count` values of the `x` that belongs to this `z`.
    pub fn draw(&self, normals: &[f64], count: usize) -> Vec<f64> {
        let mut x = self.centre.clone();
        add_multiple(&mut x, 1.0, normals);
        self.project(&mut x);
        self.colour(&mut x);
        self.latent.last(&x, count)
    }

    /// The covariance times a vector.
    pub fn solve(&self, vector: &[f64]) -> Vec<f64> {
        let mut x = self.latent.ordered(vector);
        self.whiten(&mut x);
        self.colour(&mut x);
        self.latent.last(&x, x.len())
    }

    /// The covariance at the entries of `H`.
    pub fn covariances(&self) -> Vec<f64> {
        let entries = &self.latent.data;
        let mut found = self.latent.cholesky.inverse(&self.lower, entries);
        for mut row in self.removed.iter().cloned() {
            self.colour(&mut row);
            for (value, &[i, j]) in found.iter_mut().zip(entries) {
                *value -= row[i as usize] * row[j as usize];
            }
        }
        found
    }
}
