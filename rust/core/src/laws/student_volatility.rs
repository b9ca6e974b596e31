//! `y = exp(x / 2) e`, with `e` Student t of unit variance on `nu` degrees of freedom.

use super::density::{Density, Stretch};
use super::volatility::Volatility;
use crate::columns::Lanes;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, Result};

pub(crate) struct StudentVolatility {
    pub(super) nu: Block,
    pub(super) constant: Block,
}

impl StudentVolatility {
    pub fn new(parameters: Lanes) -> Result<Self> {
        // Single precision must still tell nu from 2, or the constant would not match the rest.
        let bounded = |nu: f64| nu.clamp(2.001, 1e5);
        let constant = parameters.map("nu", |nu| {
            let half = bounded(nu) / 2.0;
            libm::lgamma(half + 0.5) - libm::lgamma(half) - 0.5 * (half - 1.0).ln()
        })?;
        Ok(Self { nu: parameters.map("nu", bounded)?, constant })
    }
}

impl Density for StudentVolatility {
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, _: V<I>) -> Site<I> {
        let nu = self.nu.load::<I>();
        Site {
            origin: V::splat(0.0),
            constant: self.constant.load(),
            slope: V::splat(0.5),
            sign: V::splat(-1.0),
            scale: y * y / (nu - 2.0),
            weight: nu.mul_add(0.5, 0.5),
        }
    }

    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        // The density must not rise again where the odds can grow no further.
        let x = x.max(-60.0);
        let odds = (site.scale * (-x).exp()).min(1e36);
        let rest = (odds + 1.0).recip();
        let value = (-site.weight).mul_add(odds.ln_1p(), x.mul_add(-0.5, site.constant));
        Expansion::logistic(site, value, odds * rest, rest)
    }

    fn draw(&self, streams: &mut Streams, stretch: Stretch) {
        let Stretch { values, scratch, .. } = stretch;
        Volatility.draw(streams, Stretch { values, scratch, ..stretch });
        streams.fill_gamma(Block(self.nu.0.map(|nu| nu / 2.0)), scratch);
        dispatch!(streams.level, I => {
            let scale = self.nu.load::<I>().mul_add(0.5, -1.0);
            for (value, &gamma) in values.iter_mut().zip(&*scratch) {
                *value = ((scale / gamma).sqrt() * *value).block();
            }
        })
    }

    fn uses_shocks(&self) -> bool {
        true
    }

    #[inline(always)]
    fn shock<I: Isa>(&self, y: V<I>, x: V<I>) -> V<I> {
        let (error, nu) = (Volatility.shock(y, x), self.nu.load::<I>());
        error * ((nu + 1.0) / error.mul_add(error, nu - 2.0)).sqrt()
    }

    #[inline(always)]
    fn mixing(&self) -> Option<Block> {
        Some(Block(self.nu.0.map(|nu| (nu + 1.0) / 2.0)))
    }
}
