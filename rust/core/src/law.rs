//! Observation laws: the log density of `y` given the signal `x`, with derivatives in `x`.
//!
//! Terms that depend on `y` alone are left out, as no posterior needs them.

use crate::design::Point;
use crate::lanes::{Isa, V};
use crate::tabulated::DensityTables;
use std::sync::Arc;

#[derive(Clone)]
pub enum Law {
    /// `y = x + noise`, with variance `shape`.
    Gaussian,
    /// `y = exp(x / 2) z`, with `z` standard normal.
    Volatility,
    /// The same with unit-variance Student t errors on `shape` degrees of freedom.
    StudentVolatility,
    /// Mean `exp(x)`.
    Poisson,
    /// Mean `exp(x)` and size `shape`.
    NegativeBinomial,
    /// Log odds `x`.
    Binomial,
    /// A density on a grid centred at zero; `shape` numbers the table and `constant` is the spacing.
    Tabulated(Arc<DensityTables>),
}

/// One observation's log density as a function of `d = x - origin`. With `e = scale exp(+-d)` it is
/// `constant + slope d - e` for the exponential laws, and has `weight ln(1 + e)` in place of `e`
/// for the logistic ones.
#[derive(Clone, Copy)]
pub(crate) struct Site<I: Isa> {
    pub origin: V<I>,
    constant: V<I>,
    slope: V<I>,
    scale: V<I>,
    weight: V<I>,
}

#[derive(Clone, Copy)]
pub(crate) struct Expansion<I: Isa> {
    pub value: V<I>,
    pub first: V<I>,
    pub second: V<I>,
    pub third: V<I>,
    pub fourth: V<I>,
}

impl Law {
    #[inline(always)]
    pub(crate) fn site<I: Isa>(&self, point: &Point, y: V<I>, trials: f32) -> Site<I> {
        let (zero, one, shape) = (V::splat(0.0), V::splat(1.0), point.shape.load::<I>());
        let constant = point.constant.load();
        let base = Site { origin: zero, constant, slope: y, scale: one, weight: one };
        match self {
            Self::Gaussian => Site { origin: y, scale: shape.recip(), ..base },
            Self::Volatility => Site { slope: V::splat(-0.5), scale: y * y * 0.5, ..base },
            Self::StudentVolatility => Site {
                slope: V::splat(-0.5),
                scale: y * y / (shape - 2.0).max(1e-6),
                weight: shape.mul_add(0.5, 0.5),
                ..base
            },
            Self::Poisson => {
                // Measuring from ln y keeps the terms small when counts are large.
                let count = y.max(1.0);
                Site { origin: count.ln(), constant: count, scale: count, ..base }
            }
            Self::NegativeBinomial => {
                let (count, weight) = (y.max(1.0), y + shape);
                let gammas = (weight - 0.5) * (y / shape).ln_1p()
                    + (weight.stirling_remainder() - shape.stirling_remainder());
                Site { origin: count.ln(), constant: gammas, scale: count / shape, weight, ..base }
            }
            Self::Binomial => {
                let odds = (y + 0.5) / (-y + (trials + 0.5));
                let constant = odds.ln_1p() * trials;
                Site { origin: odds.ln(), constant, scale: odds, weight: V::splat(trials), ..base }
            }
            Self::Tabulated(tables) => Site { scale: tables.rows(shape, y), ..base },
        }
    }

    #[inline(always)]
    pub(crate) fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        let d = x - site.origin;
        let linear = site.slope.mul_add(d, site.constant);
        let sign = if self.is_volatility() { -1.0 } else { 1.0 };
        match self {
            Self::Gaussian => {
                let (first, zero) = (-d * site.scale, V::splat(0.0));
                let value = (first * d).mul_add(0.5, site.constant);
                Expansion { value, first, second: -site.scale, third: zero, fourth: zero }
            }
            Self::Volatility | Self::Poisson => {
                let second = -site.scale * (d * sign).exp();
                let third = second * sign;
                Expansion {
                    value: linear + second,
                    first: site.slope + third,
                    second,
                    third,
                    fourth: second,
                }
            }
            Self::StudentVolatility | Self::NegativeBinomial | Self::Binomial => {
                let e = (site.scale * (d * sign).exp()).min(1e30);
                let rest = (e + 1.0).recip();
                let (share, weight) = (e * rest, -site.weight);
                let spread = share * rest;
                let second = weight * spread;
                Expansion {
                    value: weight.mul_add(e.ln_1p(), linear),
                    first: (weight * sign).mul_add(share, site.slope),
                    second,
                    third: second * (rest - share) * sign,
                    fourth: second * spread.mul_add(-6.0, 1.0),
                }
            }
            Self::Tabulated(tables) => tables.expand(site.scale, site.constant, x),
        }
    }

    #[inline(always)]
    pub(crate) fn is_volatility(&self) -> bool {
        matches!(self, Self::Volatility | Self::StudentVolatility)
    }

    /// Whether [`Site::origin`] is near the likelihood's peak, which can be far sharper than the prior.
    #[inline(always)]
    pub(crate) fn is_count(&self) -> bool {
        matches!(self, Self::Poisson | Self::NegativeBinomial | Self::Binomial)
    }

    /// For the volatility laws, the normal shock behind `y` is this times the root of a mixing
    /// variable: 1 for normal errors, and for t errors a Gamma((nu + 1) / 2) draw over its mean.
    #[inline(always)]
    pub(crate) fn shock<I: Isa>(&self, point: &Point, y: V<I>, x: V<I>) -> V<I> {
        let error = y * (x * -0.5).exp();
        match self {
            Self::StudentVolatility => {
                let nu = point.shape.load::<I>();
                error * ((nu + 1.0) / error.mul_add(error, (nu - 2.0).max(1e-6))).sqrt()
            }
            _ => error,
        }
    }
}
