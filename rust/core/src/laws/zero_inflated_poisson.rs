//! Zero with probability `zero_share`, and otherwise a Poisson count of mean `exp(x)`.

use super::density::{Density, Stretch};
use super::poisson::Poisson;
use crate::columns::Lanes;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, Result};

/// Beyond this mean, a zero is surely an extra one.
const LARGEST_MEAN: f32 = 100.0;

pub(crate) struct ZeroInflatedPoisson {
    share: Block,
    log_rest: Block,
}

impl ZeroInflatedPoisson {
    pub fn new(parameters: Lanes) -> Result<Self> {
        Ok(Self {
            share: parameters.map("zero_share", |share| share.max(1e-20))?,
            log_rest: parameters.map("zero_share", |share| (-share).ln_1p())?,
        })
    }
}

impl Density for ZeroInflatedPoisson {
    /// `weight` holds the count.
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, trials: V<I>) -> Site<I> {
        Site { weight: y, ..Poisson.site(y, trials) }
    }

    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        let (count, y) = (Poisson.expand(site, x), site.weight);
        // At a zero, the Poisson log density and all its derivatives are this.
        let g = count.second.max(-LARGEST_MEAN);
        let natural = (g + self.log_rest).exp();
        let total = natural + self.share;
        // The cumulants of whether a zero is the Poisson's own, in Faa di Bruno's formula.
        let (own, rest) = (natural / total, self.share.load::<I>() / total);
        let (a, b) = (own * g, own * rest * g * g);
        let (c, d) = (b * (rest - own) * g, b * (own * rest).mul_add(-6.0, 1.0) * g * g);
        Expansion {
            value: y.if_less(0.5, total.ln(), count.value + self.log_rest),
            first: y.if_less(0.5, a, count.first),
            second: y.if_less(0.5, a + b, count.second),
            third: y.if_less(0.5, b.mul_add(3.0, a + c), count.third),
            fourth: y.if_less(0.5, b.mul_add(7.0, c.mul_add(6.0, a + d)), count.fourth),
        }
    }

    #[inline(always)]
    fn flat_part<I: Isa>(&self, y: V<I>) -> Option<V<I>> {
        Some(y.if_less(0.5, self.share, 0.0))
    }

    #[inline(always)]
    fn expand_rest<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        let count = Poisson.expand(site, x);
        Expansion {
            value: site.weight.if_less(0.5, count.second, count.value) + self.log_rest,
            ..count
        }
    }

    fn draw(&self, streams: &mut Streams, stretch: Stretch) {
        let Stretch { values, scratch, .. } = stretch;
        Poisson.draw(streams, Stretch { values, scratch, ..stretch });
        streams.fill_uniform(scratch);
        dispatch!(streams.level, I => {
            for (value, uniform) in values.iter_mut().zip(&*scratch) {
                *value = uniform.load::<I>().if_less(self.share, 0.0, *value).block();
            }
        })
    }

    #[inline(always)]
    fn is_peaked(&self) -> bool {
        true
    }
}
