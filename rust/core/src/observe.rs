//! Draws of the observations given the signal.

use crate::design::{Design, Point};
use crate::lanes::{Isa, V};
use crate::law::Law;
use crate::random::Streams;
use crate::{Block, LANES, Level};
use rand_distr::{Binomial, Distribution, Poisson};

/// Poisson means below this are drawn by inversion in lanes, larger ones lane by lane.
const INVERSION_LIMIT: f32 = 40.0;
/// Far above any count that `f32` holds exactly, and within the scalar sampler's range.
const LARGEST_MEAN: f32 = 1e15;

impl Law {
    /// Whether `observe` needs standard normal `shocks`.
    pub(crate) fn uses_shocks(&self, point: &Point) -> bool {
        self.is_volatility() || matches!(self, Self::Gaussian) && point.shape != Block::ZERO
    }
}

/// A stretch of sites whose latent values are to become observations.
pub(crate) struct Stretch<'a> {
    pub first: usize,
    pub values: &'a mut [Block],
    pub shocks: &'a [Block],
    pub scratch: &'a mut [Block],
}

pub(crate) fn observe(
    level: Level,
    law: &Law,
    design: &Design,
    point: &Point,
    streams: &mut Streams,
    stretch: Stretch,
) {
    let Stretch { first, values, shocks, scratch } = stretch;
    match law {
        Law::StudentVolatility => {
            streams.fill_gamma(Block(point.shape.0.map(|nu| nu / 2.0)), scratch)
        }
        Law::NegativeBinomial => streams.fill_gamma(point.shape, scratch),
        _ => {}
    }
    dispatch!(level, I => {
        let shape = point.shape.load::<I>();
        let noise = shape.max(0.0).sqrt();
        for t in 0..values.len() {
            let x = design.mean::<I>(point, first + t) + values[t];
            values[t] = match law {
                Law::Gaussian => noise.mul_add(shocks[t], x),
                Law::Volatility => (x * 0.5).exp() * shocks[t],
                Law::StudentVolatility => {
                    let mixing = shape.mul_add(0.5, -1.0) / scratch[t];
                    (x * 0.5).exp() * shocks[t] * mixing.sqrt()
                }
                Law::Poisson => x.exp(),
                Law::NegativeBinomial => x.exp() * scratch[t] / shape,
                Law::Binomial => ((-x).exp() + 1.0).recip(),
                // The caller draws these from the signal.
                Law::Tabulated(_) => x,
            }
            .block();
        }
    });
    match law {
        Law::Poisson | Law::NegativeBinomial => poisson(level, streams, values, scratch),
        Law::Binomial => {
            for (t, value) in values.iter_mut().enumerate() {
                let trials = design.trials(first + t) as u64;
                for (chance, generator) in value.0.iter_mut().zip(&mut streams.scalar) {
                    let law = Binomial::new(trials, f64::from(*chance));
                    *chance = law.map_or(f32::NAN, |law| law.sample(generator) as f32);
                }
            }
        }
        _ => {}
    }
}

/// Replaces means by Poisson draws.
fn poisson(level: Level, streams: &mut Streams, values: &mut [Block], scratch: &mut [Block]) {
    streams.fill_uniform(scratch);
    dispatch!(level, I => {
        for t in 0..values.len() {
            scratch[t] = invert::<I>(values[t].load(), scratch[t].load()).block();
        }
    });
    for (value, inverted) in values.iter_mut().zip(scratch) {
        for lane in 0..LANES {
            let mean = value.0[lane];
            value.0[lane] = if mean < INVERSION_LIMIT && inverted.0[lane] >= 0.0 {
                inverted.0[lane]
            } else {
                let law = Poisson::new(f64::from(mean.min(LARGEST_MEAN)));
                law.map_or(f32::NAN, |law| law.sample(&mut streams.scalar[lane]) as f32)
            };
        }
    }
}

/// The Poisson quantile, or -1 where rounding leaves the summed probabilities short of `uniform`.
#[inline(always)]
fn invert<I: Isa>(mean: V<I>, uniform: V<I>) -> V<I> {
    let mean = mean.if_less(INVERSION_LIMIT, mean, 0.0);
    let mut mass = (-mean).exp();
    let (mut left, mut count) = (uniform - mass, V::splat(0.0));
    for k in 1..=128 {
        count += (-left).if_less(0.0, 1.0, 0.0);
        mass = mass.max(1e-18) * mean.max(1e-12) * (1.0 / k as f32);
        left = left - mass;
        if k % 4 == 0 && left.largest() <= 0.0 {
            break;
        }
    }
    (-left).if_less(0.0, -1.0, count)
}
