//! One observation's log density as a function of the signal, in the forms that laws share.

use crate::lanes::{Block, Isa, V};
use crate::math::LARGEST_EXPONENT;

/// The log density and its derivatives in the signal.
#[derive(Clone, Copy)]
pub(crate) struct Expansion<I: Isa> {
    pub value: V<I>,
    pub first: V<I>,
    pub second: V<I>,
    pub third: V<I>,
    pub fourth: V<I>,
}

impl<I: Isa> Expansion<I> {
    /// The derivatives of `slope t - weight ln(1 + e^t)`, where `t = sign x`. The odds `e^t` are
    /// `share / rest`.
    #[inline(always)]
    pub fn logistic(site: &Site<I>, value: V<I>, share: V<I>, rest: V<I>) -> Self {
        let spread = share * rest;
        let second = -site.weight * spread;
        Self {
            value,
            first: (-site.weight).mul_add(share, site.slope) * site.sign,
            second,
            third: second * (rest - share) * site.sign,
            fourth: second * spread.mul_add(-6.0, 1.0),
        }
    }
}

/// What a law works out once for each observation. Counts measure the signal from an `origin` near
/// their density's peak, or large ones would leave no digits in single precision.
#[derive(Clone, Copy)]
pub(crate) struct Site<I: Isa> {
    pub origin: V<I>,
    pub constant: V<I>,
    pub slope: V<I>,
    pub scale: V<I>,
    pub weight: V<I>,
    pub sign: V<I>,
}

impl<I: Isa> Site<I> {
    #[inline(always)]
    pub fn zero() -> Self {
        let zero = V::splat(0.0);
        Self { origin: zero, constant: zero, slope: zero, scale: zero, weight: zero, sign: zero }
    }

    #[inline(always)]
    pub fn blocks(&self) -> [Block; 6] {
        let Self { origin, constant, slope, scale, weight, sign } = *self;
        [
            origin.block(),
            constant.block(),
            slope.block(),
            scale.block(),
            weight.block(),
            sign.block(),
        ]
    }

    #[inline(always)]
    pub fn load([origin, constant, slope, scale, weight, sign]: &[Block; 6]) -> Self {
        Self {
            origin: origin.load(),
            constant: constant.load(),
            slope: slope.load(),
            scale: scale.load(),
            weight: weight.load(),
            sign: sign.load(),
        }
    }

    /// For successes and failures whose odds are `odds` at the origin, where the log density is
    /// `constant`. It counts the rarer of the two.
    #[inline(always)]
    pub fn outcomes(counts: [V<I>; 2], odds: V<I>, origin: V<I>, constant: V<I>) -> Self {
        Self {
            origin,
            constant,
            slope: odds.if_less(1.0, counts[0], counts[1]),
            scale: odds.min(1.0) / (odds + 1.0),
            weight: counts[0] + counts[1],
            sign: odds.if_less(1.0, 1.0, -1.0),
        }
    }

    #[inline(always)]
    pub fn expand_outcomes(&self, x: V<I>) -> Expansion<I> {
        let d = (x - self.origin) * self.sign;
        let growth = self.scale * d.exp_m1();
        let inverse = (growth + 1.0).recip();
        // Past the end of the exponential's range, the logarithm goes on as a line.
        let log = growth.ln_1p() + (d - LARGEST_EXPONENT).max(0.0);
        let value = (-self.weight).mul_add(log, self.slope.mul_add(d, self.constant));
        Expansion::logistic(
            self,
            value,
            (self.scale + growth) * inverse,
            (-self.scale + 1.0) * inverse,
        )
    }
}
