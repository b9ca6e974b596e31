//! The density of a pair.
//!
//! With `T` the normal or Student distribution function, the exponent measure is
//! `T(low) exp(-larger) + T(high) exp(-smaller)`, for two arguments that depend on the pair's gap.

use crate::lanes::{Isa, Totals, V};
use crate::{Block, LANES, Level, Result, ensure};
use ndarray::{ArrayView1, ArrayView2};

const TERMS: usize = 12;

/// `T(-t)` is `kernel(t) s P(2 s - 1)` at `s = 1 / (1 + t / 3)`, which keeps its relative accuracy far
/// into the tail. The kernel is `exp(-t^2 / 2)`, or `(1 + t^2 / (freedom + 1))^(-freedom / 2)`.
pub struct Tail {
    freedom: f32,
    /// The density of `T` at zero.
    peak: f32,
    polynomial: [f32; TERMS],
}

impl Tail {
    /// From the freedom, the peak, and the coefficients of `P`, highest power first.
    pub fn new(row: ArrayView1<f64>) -> Result<Self> {
        ensure(row.len() == 2 + TERMS, "coefficients of the tail")?;
        let polynomial = std::array::from_fn(|k| row[2 + k] as f32);
        Ok(Self { freedom: row[0] as f32, peak: row[1] as f32, polynomial })
    }

    /// The log of the kernel, and over the kernel the tail and the density.
    #[inline(always)]
    fn parts<I: Isa>(&self, t: V<I>) -> (V<I>, V<I>, V<I>) {
        let s = t.abs().mul_add(1.0 / 3.0, 1.0).recip();
        let tail = s * s.mul_add(2.0, -1.0).polynomial(self.polynomial);
        if !self.freedom.is_finite() {
            return (t * t * -0.5, tail, self.peak.into());
        }
        let square = t * t * (self.freedom + 1.0).recip();
        (square.ln_1p() * (-0.5 * self.freedom), tail, (square + 1.0).recip() * self.peak)
    }

    /// The two numbers of a pair that `log_density` needs.
    #[inline(always)]
    fn pair(&self, semivariogram: f64) -> (f32, f32) {
        let g = semivariogram.clamp(1e-12, 1e12);
        if !self.freedom.is_finite() {
            return ((2.0 * g).sqrt() as f32 / 2.0, (2.0 * g).sqrt().recip() as f32);
        }
        let gap = -(-g).exp_m1();
        (gap as f32, ((f64::from(self.freedom) + 1.0) / (gap * (2.0 - gap))).sqrt() as f32)
    }

    /// Each value comes with `exp(-value)`.
    #[inline(always)]
    fn log_density<I: Isa>(&self, (centre, scale): (f32, f32), x: [V<I>; 2], y: [V<I>; 2]) -> V<I> {
        let (gap, rare, common) = ((x[0] - y[0]).abs(), x[1].min(y[1]), x[1].max(y[1]));
        let (low, high, slope) = if self.freedom.is_finite() {
            let rise = (gap * self.freedom.recip()).min(25.0).exp_m1();
            let ratio = (rise + 1.0).recip();
            (
                rise.mul_add(-ratio, centre) * scale,
                (rise + centre) * scale,
                ratio * (scale / self.freedom),
            )
        } else {
            (gap.mul_add(-scale, centre), gap.mul_add(scale, centre), scale.into())
        };
        let ((log_kernel, tail, density), (log_upper, upper, _)) =
            (self.parts(low), self.parts(high));
        let (kernel, above) = (log_kernel.exp(), -log_upper.exp().mul_add(upper, -1.0));
        let below = low.if_less(0.0, kernel * tail, -kernel.mul_add(tail, -1.0));
        // Where `low` is negative the kernel is a common factor, and may underflow.
        let apart = low.if_less(0.0, tail, below) * above * common;
        let together = low.if_less(0.0, density, density * kernel) * slope;
        (apart + together).max(1e-37).ln() + low.if_less(0.0, log_kernel, 0.0)
            - x[0].max(y[0])
            - below.mul_add(rare, above * common)
    }
}

#[inline(always)]
fn with_exponential<I: Isa>(values: Block) -> [V<I>; 2] {
    [values.load(), (-values.load::<I>()).exp()]
}

/// At each of the pairs of values `first` and `second`.
pub fn log_densities(
    level: Level,
    tail: &Tail,
    semivariogram: f64,
    first: &[f32],
    second: &[f32],
) -> Vec<f32> {
    let (pair, mut out) = (tail.pair(semivariogram), Vec::with_capacity(first.len()));
    for (x, y) in first.chunks(LANES).zip(second.chunks(LANES)) {
        let [a, b] =
            [x, y].map(|part| Block::from_fn(|lane| part.get(lane).copied().unwrap_or(0.0)));
        let logs = dispatch!(level, I => {
            tail.log_density::<I>(pair, with_exponential(a), with_exponential(b)).block()
        });
        out.extend(&logs.0[..x.len()]);
    }
    out
}

/// The weighted sum over `pairs` of sites and over years. `values` is sites by years, with NaN gaps.
pub fn log_likelihood(
    level: Level,
    tail: &Tail,
    values: ArrayView2<f32>,
    pairs: &[[u32; 2]],
    semivariograms: &[f64],
    weights: &[f32],
) -> Result<f64> {
    let known = pairs.as_flattened().iter().all(|&site| (site as usize) < values.nrows());
    ensure(known && pairs.len() == semivariograms.len() && pairs.len() == weights.len(), "pairs")?;
    let width = values.ncols().div_ceil(LANES);
    let mut totals: Totals = [0.0; LANES];
    dispatch!(level, I => {
        let mut blocks = Vec::with_capacity(values.nrows() * width);
        for site in values.outer_iter() {
            for block in 0..width {
                let at = |lane| site.get(block * LANES + lane).copied().filter(|x| !x.is_nan());
                let seen = Block::from_fn(|lane| if at(lane).is_some() { 1.0 } else { 0.0 });
                let [x, decay] = with_exponential::<I>(Block::from_fn(|lane| at(lane).unwrap_or(0.0)));
                blocks.push([x.block(), decay.block(), seen]);
            }
        }
        for ((&[i, j], &semivariogram), &weight) in pairs.iter().zip(semivariograms).zip(weights) {
            let (pair, mut sum) = (tail.pair(semivariogram), V::<I>::splat(0.0));
            for (x, y) in blocks[i as usize * width..][..width].iter().zip(&blocks[j as usize * width..]) {
                let log = tail.log_density::<I>(pair, [x[0].load(), x[1].load()], [y[0].load(), y[1].load()]);
                sum = log.mul_add(x[2].load::<I>() * y[2], sum);
            }
            (sum * weight).block().drain_into(&mut totals);
        }
    });
    Ok(totals.iter().sum())
}
