//! `y = exp(x / 2) z`, with `z` standard normal.

use super::density::{Density, Stretch};
use crate::Result;
use crate::columns::Lanes;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;

pub(crate) struct Volatility;

impl Volatility {
    pub fn new(_: Lanes) -> Result<Self> {
        Ok(Self)
    }
}

impl Density for Volatility {
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, _: V<I>) -> Site<I> {
        Site { scale: y * y * 0.5, ..Site::zero() }
    }

    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        let third = site.scale * (-x).exp();
        let second = -third;
        Expansion {
            value: x.mul_add(-0.5, second),
            first: third - 0.5,
            second,
            third,
            fourth: second,
        }
    }

    fn draw(&self, streams: &mut Streams, stretch: Stretch) {
        dispatch!(streams.level, I => {
            for (value, &shock) in stretch.values.iter_mut().zip(stretch.shocks) {
                *value = ((value.load::<I>() * 0.5).exp() * shock).block();
            }
        })
    }

    fn uses_shocks(&self) -> bool {
        true
    }

    #[inline(always)]
    fn shock<I: Isa>(&self, y: V<I>, x: V<I>) -> V<I> {
        y * (x * -0.5).exp()
    }
}
