//! Counts of mean `m = exp(x)` and variance `m + m^2 / size`.

use super::density::{Density, Stretch};
use crate::columns::Lanes;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, Result};

pub(crate) struct NegativeBinomial {
    size: Block,
}

impl NegativeBinomial {
    pub fn new(parameters: Lanes) -> Result<Self> {
        Ok(Self { size: parameters.map("size", |size| size.clamp(1e-6, 1e9))? })
    }
}

impl Density for NegativeBinomial {
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, _: V<I>) -> Site<I> {
        let (size, count) = (self.size.load::<I>(), y.max(1.0));
        let (odds, total) = (count / size, y + size);
        let constant = odds.ln_1p().mul_add(
            y.if_less(0.5, -size, -0.5),
            total.stirling_remainder() - size.stirling_remainder(),
        );
        Site::outcomes([y, size], odds, count.ln(), constant)
    }

    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        site.expand_outcomes(x)
    }

    fn draw(&self, streams: &mut Streams, stretch: Stretch) {
        streams.fill_gamma(self.size, stretch.scratch);
        dispatch!(streams.level, I => {
            for (value, &gamma) in stretch.values.iter_mut().zip(&*stretch.scratch) {
                *value = (value.load::<I>().exp() * gamma / self.size).block();
            }
        });
        super::poisson::counts(streams, stretch.values, stretch.scratch)
    }

    #[inline(always)]
    fn is_peaked(&self) -> bool {
        true
    }
}
