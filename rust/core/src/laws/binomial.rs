//! Successes in a site's trials, with log odds `x`.

use super::density::{Density, Stretch};
use crate::columns::Lanes;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, Result};
use rand_distr::Distribution;

pub(crate) struct Binomial;

impl Binomial {
    pub fn new(_: Lanes) -> Result<Self> {
        Ok(Self)
    }
}

impl Density for Binomial {
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, trials: V<I>) -> Site<I> {
        let odds = (y + 0.5) / (trials - y + 0.5);
        Site::outcomes([y, trials - y], odds, odds.ln(), V::splat(0.0))
    }

    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        site.expand_outcomes(x)
    }

    fn draw(&self, streams: &mut Streams, stretch: Stretch) {
        for (t, value) in stretch.values.iter_mut().enumerate() {
            let trials = stretch.design.trials_at(stretch.first + t) as u64;
            *value =
                dispatch!(streams.level, I => ((-value.load::<I>()).exp() + 1.0).recip().block());
            if trials == 1 {
                let mut uniform = [Block::ZERO];
                streams.fill_uniform(&mut uniform);
                // A chance of NaN stays NaN.
                *value =
                    Block::from_fn(|k| 0.0 * value.0[k] + f32::from(uniform[0].0[k] < value.0[k]));
                continue;
            }
            for (chance, generator) in value.0.iter_mut().zip(&mut streams.scalar) {
                let law = rand_distr::Binomial::new(trials, f64::from(*chance));
                *chance = law.map_or(f32::NAN, |law| law.sample(generator) as f32);
            }
        }
    }

    #[inline(always)]
    fn is_peaked(&self) -> bool {
        true
    }
}
