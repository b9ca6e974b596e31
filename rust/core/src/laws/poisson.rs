//! Poisson counts of mean `exp(x)`.

use super::density::{Density, Stretch};
use crate::columns::Lanes;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, LANES, Result};
use rand_distr::Distribution;

/// Means below this are drawn by inversion in lanes, larger ones lane by lane.
const INVERSION_LIMIT: f32 = 40.0;
/// Far above any count that `f32` holds exactly, and within the scalar sampler's range.
const LARGEST_MEAN: f32 = 1e15;

pub(crate) struct Poisson;

impl Poisson {
    pub fn new(_: Lanes) -> Result<Self> {
        Ok(Self)
    }
}

impl Density for Poisson {
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, _: V<I>) -> Site<I> {
        let count = y.max(1.0);
        Site { origin: count.ln(), slope: y - count, scale: count, ..Site::zero() }
    }

    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        let d = x - site.origin;
        let growth = d.exp_m1();
        let (value, second) =
            (site.scale.mul_add(d - growth, site.slope * d), -site.scale * d.exp());
        let first = (-site.scale).mul_add(growth, site.slope);
        Expansion { value, first, second, third: second, fourth: second }
    }

    fn draw(&self, streams: &mut Streams, stretch: Stretch) {
        dispatch!(streams.level, I => {
            for value in stretch.values.iter_mut() {
                *value = value.load::<I>().exp().block();
            }
        });
        counts(streams, stretch.values, stretch.scratch)
    }

    #[inline(always)]
    fn is_peaked(&self) -> bool {
        true
    }
}

/// Replaces means by Poisson draws.
pub(super) fn counts(streams: &mut Streams, values: &mut [Block], scratch: &mut [Block]) {
    streams.fill_uniform(scratch);
    dispatch!(streams.level, I => {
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
                let law = rand_distr::Poisson::new(f64::from(mean.min(LARGEST_MEAN)));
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
