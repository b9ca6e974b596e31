//! One site's grid, and the normal mixture in which its masses reach the next site.

use super::smoother::Moments;
use crate::lanes::{Isa, V};
use crate::laws::Density;
use crate::parameters::Point;
use crate::processes::autoregressive::Factor;
use crate::{Block, LANES};
use std::f64::consts::PI;

/// Densities that hold `exp(x)` need this precision however flat they are.
const LEAST_PRECISION: f32 = 2.0;
/// A jump `J` in a log density's curvature adds an error of up to `J spacing^3 / 125`.
const PER_KINK: f32 = 16.0;
/// A grid spans this many standard deviations of the smoother, and this many of the filter.
const SMOOTHED: f32 = 5.5;
const FILTERED: f32 = 5.0;
/// In the smoother's standard deviations. A log-concave density has under 1e-6 of its mass beyond.
pub(super) const FURTHEST: f32 = 16.0;
/// Terms of the mixture this far below its log density are left out.
const DEPTH: f32 = 12.0;
/// Above this log density, a sum of terms relative to it cannot overflow.
const SAFE: f32 = -70.0;

/// The nodes of one site.
#[derive(Clone, Copy)]
pub(super) struct Nodes {
    pub lowest: f32,
    pub spacing: f32,
    pub blocks: usize,
}

impl Nodes {
    pub fn new(sites: &[Moments], site: usize, spacing: f32, phase: f32, kink: f32, whole: bool) -> Self {
        let Moments { predicted, filtered, smoothed, slope, innovation } = sites[site];
        let arrival = site.checked_sub(1).map_or(predicted.variance, |k| sites[k].innovation);
        let learned = (smoothed.variance.recip() - predicted.variance.recip()).max(0.0);
        let precision = arrival.recip().max(slope * slope / innovation) + learned + LEAST_PRECISION;
        let spacing = spacing / (precision + PER_KINK * kink).sqrt();
        let (sd, reach) = (smoothed.variance.sqrt(), FILTERED * filtered.variance.sqrt());
        let limit = if whole { f32::MAX } else { FURTHEST * sd };
        let [below, above] = [-1.0, 1.0].map(|side: f32| {
            (side * (filtered.mean - smoothed.mean) + reach).max(SMOOTHED * sd).min(limit)
        });
        let blocks = (((below + above) / spacing + 1.0) / LANES as f32).ceil();
        let half = (blocks * LANES as f32 - 1.0) / 2.0;
        let lowest = smoothed.mean + (above - below) / 2.0 + (phase - half) * spacing;
        Self { lowest, spacing, blocks: blocks as usize }
    }

    #[inline(always)]
    pub fn block<I: Isa>(&self, number: usize) -> V<I> {
        let steps =
            const { Block([0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.]) };
        (steps.load::<I>() + (number * LANES) as f32).mul_add(self.spacing, self.lowest)
    }

    pub fn at(&self, node: usize) -> f32 {
        self.lowest + self.spacing * node as f32
    }
}

/// Each node's term is `log_weight - half_precision (x - mean)^2 + log_constant`.
pub(super) struct Sources {
    log_weights: Vec<Block>,
    means: Vec<Block>,
    half_precisions: Vec<Block>,
    /// In double precision, because its rounding would add up along a series.
    pub log_constant: f64,
    /// The one that `log_constant` belongs to.
    half_precision: f32,
    /// The mean of the factor that multiplies a shock, whose mean square is 1.
    mixing: f32,
    scratch: Vec<Block>,
}

impl Sources {
    pub fn stationary(point: &Point<Factor>) -> Self {
        let half_precision = 0.5 / point.process.variance.0[0];
        let mixing = point.law.mixing().map_or(1.0, |shape| {
            let shape = f64::from(shape.0[0]);
            (libm::lgamma(shape + 0.5) - libm::lgamma(shape)).exp() / shape.sqrt()
        });
        Self {
            log_weights: vec![Block::from_fn(|lane| if lane == 0 { 0.0 } else { -1e30 })],
            means: vec![Block::ZERO],
            half_precisions: vec![Block::splat(half_precision)],
            log_constant: 0.5 * (f64::from(half_precision) / PI).ln(),
            half_precision,
            mixing: mixing as f32,
            scratch: vec![Block::ZERO],
        }
    }

    /// Sends on the masses of a site, where `seen` is any observation and the signal's mean.
    ///
    /// With Student errors, leverage adds a nearly normal term to the innovation; it is taken as
    /// normal, with the right mean and variance.
    #[inline(always)]
    pub fn leave<I: Isa>(
        &mut self,
        point: &Point<Factor>,
        seen: Option<(V<I>, V<I>)>,
        nodes: &Nodes,
        log_masses: &[Block],
    ) {
        let seen = seen.filter(|_| point.has_leverage());
        let leverage = if seen.is_some() { point.leverage } else { Block::ZERO };
        let (own, shared) = point.process.loadings::<I>(leverage);
        let half_precision = (own * own).recip() * 0.5;
        if half_precision.first() != self.half_precision {
            self.half_precision = half_precision.first();
            self.log_constant = 0.5 * (f64::from(self.half_precision) / PI).ln();
        }
        for part in
            [&mut self.log_weights, &mut self.means, &mut self.half_precisions, &mut self.scratch]
        {
            part.resize(log_masses.len(), Block::ZERO);
        }
        for (k, log_mass) in log_masses.iter().enumerate() {
            let x = nodes.block::<I>(k);
            let (mut mean, mut log_weight) = (x * point.process.coefficient, log_mass.load::<I>());
            let mut half_precision = half_precision;
            if let Some((y, level)) = seen {
                let push = (shared * point.law.shock(y, level + x)).clamp(-1e6, 1e6);
                let excess = push * push * half_precision * (2.0 - 2.0 * self.mixing * self.mixing);
                mean = push.mul_add(self.mixing, mean);
                log_weight = excess.ln_1p().mul_add(-0.5, log_weight);
                half_precision = half_precision / (excess + 1.0);
            }
            self.log_weights[k] = log_weight.block();
            (self.means[k], self.half_precisions[k]) = (mean.block(), half_precision.block());
        }
    }

    /// The first four of the mixture.
    #[inline(always)]
    pub fn cumulants<I: Isa>(&mut self) -> [f64; 4] {
        let [mut total, mut first, mut second, mut third, mut fourth] = [V::<I>::splat(0.0); 5];
        for k in 0..self.means.len() {
            let width = (V::<I>::splat(self.half_precision) / self.half_precisions[k]).sqrt();
            let mass = self.log_weights[k].load::<I>().exp() * width;
            (self.scratch[k], total) = (mass.block(), total + mass);
            first = mass.mul_add(self.means[k], first);
        }
        let (total, mean) = (total.sum(), first.sum() / total.sum());
        for k in 0..self.means.len() {
            let (mass, gap) = (self.scratch[k].load::<I>(), self.means[k].load::<I>() - mean);
            let (square, own) = (gap * gap, V::<I>::splat(0.5) / self.half_precisions[k]);
            second = mass.mul_add(square + own, second);
            third = (mass * gap).mul_add(own.mul_add(3.0, square), third);
            fourth =
                mass.mul_add(own.mul_add(6.0, square).mul_add(square, own * own * 3.0), fourth);
        }
        let [second, third, fourth] =
            [second.sum(), third.sum(), fourth.sum()].map(|sum| f64::from(sum / total));
        [f64::from(mean), second, third, fourth - 3.0 * second * second]
    }

    /// A block's terms at `gap` from their means.
    #[inline(always)]
    fn terms<I: Isa>(&self, k: usize, gap: V<I>) -> V<I> {
        (-gap * self.half_precisions[k]).mul_add(gap, self.log_weights[k])
    }

    /// At ascending points, less `log_constant`.
    #[inline(always)]
    pub fn log_density<I: Isa>(&mut self, x: V<I>) -> V<I> {
        let (low, high) = (x.first(), x.block().0[LANES - 1]);
        let (mut at_low, mut at_high) = (V::<I>::splat(f32::MIN), V::<I>::splat(f32::MIN));
        for k in 0..self.means.len() {
            let mean = self.means[k].load::<I>();
            at_low = at_low.max(self.terms(k, mean - low));
            at_high = at_high.max(self.terms(k, mean - high));
            self.scratch[k] = self.terms(k, mean - mean.clamp(low, high)).block();
        }
        // The density has one peak, so it is least at an end.
        let least = at_low.largest().min(at_high.largest());
        let bounds: &[f32] = bytemuck::cast_slice(&self.scratch);
        let matters = |bound: &f32| *bound >= least - DEPTH;
        let first = bounds.iter().position(matters).unwrap_or(0);
        let used = first..bounds.iter().rposition(matters).unwrap_or(0) + 1;
        let [log_weights, means, half_precisions]: [&[f32]; 3] = [
            &bytemuck::cast_slice(&self.log_weights)[used.clone()],
            &bytemuck::cast_slice(&self.means)[used.clone()],
            &bytemuck::cast_slice(&self.half_precisions)[used],
        ];
        let (mut reference, mut sum) = (V::<I>::splat(least), V::<I>::splat(0.0));
        if least < SAFE {
            for j in 0..means.len() {
                let gap = x - means[j];
                reference = reference.max((gap * -half_precisions[j]).mul_add(gap, log_weights[j]));
            }
        }
        for j in 0..means.len() {
            let gap = x - means[j];
            sum += (gap * -half_precisions[j]).mul_add(gap, -reference + log_weights[j]).exp();
        }
        sum.ln() + reference
    }

    /// The node at the quantile `uniform`, given the `next` site's state if there is one.
    #[inline(always)]
    pub fn choose<I: Isa>(
        &mut self,
        log_masses: &[Block],
        next: Option<f32>,
        uniform: f32,
    ) -> usize {
        let mut best = V::<I>::splat(f32::MIN);
        for k in 0..log_masses.len() {
            self.scratch[k] = match next {
                Some(next) => self.terms(k, self.means[k].load::<I>() - next).block(),
                None => log_masses[k],
            };
            best = best.max(self.scratch[k]);
        }
        let (best, mut sum) = (best.largest(), V::<I>::splat(0.0));
        for weight in &mut self.scratch {
            *weight = (weight.load::<I>() - best).exp().block();
            sum += *weight;
        }
        let weights: &[f32] = bytemuck::cast_slice(&self.scratch);
        // Rounding must not carry the search past the last weight that counts.
        let mut left = uniform.clamp(1e-6, 1.0 - 1e-5) * sum.sum();
        let found = weights.iter().position(|weight| {
            left -= weight;
            left <= 0.0
        });
        found.unwrap_or(weights.len() - 1)
    }
}
