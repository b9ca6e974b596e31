//! The bootstrap of the change in mean and log generalised variance between two weighted samples.
//!
//! Each replicate multiplies every particle's weight by an exponential draw (Rubin's Bayesian
//! bootstrap). A particle that is in both samples gets the same draw in both, which carries their
//! dependence into the replicates.

use crate::batch::Context;
use crate::random::generator;
use crate::{Result, ensure};
use ndarray::{Array1, Array2, ArrayView2, s};
use rand_distr::{Distribution, Exp1};
use rayon::prelude::*;

pub struct Sample<'a> {
    /// Numbers the particles of both samples together, from zero.
    pub particles: &'a [u32],
    pub weights: &'a [f64],
    pub values: ArrayView2<'a, f64>,
}

impl Sample<'_> {
    /// Weighted products of `[1, values]`, whose sums are the moments.
    fn products(&self) -> Array2<f64> {
        let p = self.values.ncols();
        let pairs: Vec<_> = (0..=p).flat_map(|a| (0..=a).map(move |b| (a, b))).collect();
        let value = |row: usize, k: usize| if k == 0 { 1.0 } else { self.values[[row, k - 1]] };
        Array2::from_shape_fn((pairs.len(), self.weights.len()), |(pair, row)| {
            self.weights[row] * value(row, pairs[pair].0) * value(row, pairs[pair].1)
        })
    }
}

/// The means and the log determinant of the covariance, from the packed sums of products.
fn moments(sums: &Array1<f64>, p: usize) -> Array1<f64> {
    // Past its first row and column, the Cholesky factor of the raw moments is the covariance's.
    let mut factor = Array2::<f64>::zeros((p + 1, p + 1));
    let mut out = Array1::zeros(p + 1);
    for a in 0..=p {
        for b in 0..=a {
            let rest = sums[a * (a + 1) / 2 + b] / sums[0]
                - factor.slice(s![a, ..b]).dot(&factor.slice(s![b, ..b]));
            factor[[a, b]] =
                if a == b { rest.max(f64::MIN_POSITIVE).sqrt() } else { rest / factor[[b, b]] };
        }
        if a > 0 {
            out[a - 1] = factor[[a, 0]];
            out[p] += 2.0 * factor[[a, a]].ln();
        }
    }
    out
}

/// Rows of `[change in each mean, change in log generalised variance]`, `after` less `before`.
/// Row 0 is of the samples themselves; `replicates` more follow.
pub fn changes<'a>(
    context: &Context,
    before: &Sample<'a>,
    after: &Sample<'a>,
    replicates: usize,
    seed: u64,
) -> Result<Array2<f64>> {
    let p = before.values.ncols();
    for sample in [before, after] {
        let count = sample.weights.len();
        ensure(
            count > 0 && sample.particles.len() == count && sample.values.dim() == (count, p),
            "sample shape",
        )?;
    }
    let particles =
        before.particles.iter().chain(after.particles).max().map_or(0, |&last| last as usize + 1);
    let products = [before.products(), after.products()];
    let mut table = vec![0.0; (replicates + 1) * (p + 1)];
    table.par_chunks_mut(p + 1).enumerate().for_each(|(replicate, out)| {
        if context.cancelled() {
            return;
        }
        let mut random = generator(seed, replicate as u64);
        let draws: Vec<f64> = (0..particles)
            .map(|_| if replicate == 0 { 1.0 } else { Exp1.sample(&mut random) })
            .collect();
        let [old, new] =
            [(before, &products[0]), (after, &products[1])].map(|(sample, products)| {
                let multipliers: Array1<f64> =
                    sample.particles.iter().map(|&particle| draws[particle as usize]).collect();
                moments(&products.dot(&multipliers), p)
            });
        out.iter_mut().zip(new - old).for_each(|(value, change)| *value = change);
    });
    Ok(Array2::from_shape_vec((replicates + 1, p + 1), table).expect("sized above"))
}
