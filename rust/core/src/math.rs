//! Elementary functions in vector lanes, accurate to a few units in the last place.

use crate::Block;
use crate::lanes::{Isa, V};
use std::f32::consts::{LN_2, LOG2_E};

/// Adding this rounds a small number to an integer, which lands in the low mantissa bits.
const ROUND: f32 = 12_582_912.0;
pub(crate) const LARGEST_EXPONENT: f32 = 80.0;
const SQRT_HALF_BITS: u32 = 0x3f35_04f3;
/// Chebyshev interpolant of (ln(1 + x) - x) / x^2 on [sqrt(1/2) - 1, sqrt(2) - 1].
const LN_SERIES: [f32; 8] = [
    0.087872654,
    -0.14159647,
    0.14834787,
    -0.16588488,
    0.1997205,
    -0.25001147,
    0.3333367,
    -0.49999997,
];

impl<I: Isa> V<I> {
    /// The polynomial with these coefficients, highest power first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: [f32; N]) -> Self {
        let mut value = Self::splat(coefficients[0]);
        for k in 1..N {
            value = value.mul_add(self, coefficients[k]);
        }
        value
    }

    /// Saturates at e^-60 and e^80, so that products neither overflow nor turn subnormal (slow).
    #[inline(always)]
    pub fn exp(self) -> Self {
        let x = self.clamp(-60.0, LARGEST_EXPONENT);
        let shifted = x.mul_add(LOG2_E, ROUND);
        let rest = (shifted - ROUND).mul_add(-LN_2, x);
        let series = [1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0];
        rest.polynomial(series).add_bits(shifted.shl(23))
    }

    /// For arguments up to zero: a least-squares fit that is good to 6e-6, and unbiased.
    #[inline(always)]
    pub fn rough_exp(self) -> Self {
        let x = self.max(-60.0);
        let shifted = x.mul_add(LOG2_E, ROUND);
        let rest = (shifted - ROUND).mul_add(-LN_2, x);
        let series = [0.041545715, 0.16776732, 0.5000214, 0.99997234, 1.0];
        rest.polynomial(series).add_bits(shifted.shl(23))
    }

    /// exp(x) - 1, accurate near zero.
    #[inline(always)]
    pub fn exp_m1(self) -> Self {
        let series = [1.0 / 5040.0, 1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5];
        let near = (self * self).mul_add(self.polynomial(series), self);
        self.abs().if_less(0.35, near, self.exp() - 1.0)
    }

    /// For positive, normal arguments.
    #[inline(always)]
    pub fn ln(self) -> Self {
        let moved = self.add_bits(Self::bits(0x3f80_0000 - SQRT_HALF_BITS));
        let exponent = moved.shr(23).or(Self::splat(ROUND)) - (ROUND + 127.0);
        let mantissa = moved.and(Self::bits(0x007f_ffff));
        let x = mantissa.add_bits(Self::bits(SQRT_HALF_BITS)) - 1.0;
        (x * x).mul_add(x.polynomial(LN_SERIES), exponent.mul_add(LN_2, x))
    }

    /// ln(1 + x) for x >= -1/2, accurate near zero.
    #[inline(always)]
    pub fn ln_1p(self) -> Self {
        let rounded = self + 1.0;
        rounded.ln() + self.if_less(1.0, self - (rounded - 1.0), 0.0)
    }

    /// Sine and cosine on [-pi/2, pi/2].
    #[inline(always)]
    pub fn sin_cos(self) -> (Self, Self) {
        let square = self * self;
        let sine =
            [-1.0 / 39_916_800.0, 1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0];
        let cosine = [-1.0 / 3_628_800.0, 1.0 / 40_320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0];
        (self * square.polynomial(sine), square.polynomial(cosine))
    }

    /// ln Gamma(x) less Stirling's approximation, for x > 0.
    #[inline(always)]
    pub fn stirling_remainder(self) -> Self {
        // Two steps of the recurrence bring the argument into the range of the asymptotic series.
        let steps = (self + 0.5).mul_add(self.recip().ln_1p(), -2.0)
            + (self + 1.5) * (self + 1.0).recip().ln_1p();
        let inverse = (self + 2.0).recip();
        let series = (inverse * inverse).polynomial([1.0 / 1260.0, -1.0 / 360.0, 1.0 / 12.0]);
        inverse.mul_add(series, steps)
    }
}

/// Replaces log weights by weights relative to each lane's largest. Returns their sum, and the
/// largest log weight.
#[inline(always)]
pub(crate) fn exponentiate<I: Isa>(weights: &mut [Block]) -> (V<I>, V<I>) {
    let (mut sum, mut largest) = (V::splat(0.0), V::splat(f32::MIN));
    for &weight in weights.iter() {
        largest = largest.max(weight);
    }
    for weight in weights {
        let relative = (weight.load::<I>() - largest).exp();
        (*weight, sum) = (relative.block(), sum + relative);
    }
    (sum, largest)
}

#[cfg(test)]
mod tests {
    use crate::lanes::V;
    use crate::{Block, Level};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn close(got: Block, expected: f64, tolerance: f64) -> bool {
        got.0.iter().all(|&value| (f64::from(value) - expected).abs() <= tolerance)
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn functions_match_the_scalar_library(x in -30f32..30.0) {
            let (positive, angle) = (x.exp(), x / 19.1);
            let (wide, p) = (f64::from(x), f64::from(positive));
            for level in Level::available() {
                let [exp, ln, ln_1p, sin, cos, remainder] = dispatch!(level, I => {
                    let (sin, cos) = V::<I>::splat(angle).sin_cos();
                    let p = V::<I>::splat(positive);
                    let exp = V::<I>::splat(x).exp();
                    [exp, p.ln(), p.ln_1p(), sin, cos, p.stirling_remainder()].map(V::block)
                });
                prop_assert!(close(exp, wide.exp(), 2e-6 * wide.exp()));
                let rough = dispatch!(level, I => V::<I>::splat(-x.abs()).rough_exp().block());
                prop_assert!(close(rough, (-wide.abs()).exp(), 8e-6 * (-wide.abs()).exp()));
                let small = dispatch!(level, I => V::<I>::splat(positive.min(3.0)).exp_m1().block());
                prop_assert!(close(small, p.min(3.0).exp_m1(), 2e-6 * p.min(3.0).exp_m1()));
                prop_assert!(close(ln, p.ln(), 2e-7 * (1.0 + wide.abs())));
                prop_assert!(close(ln_1p, p.ln_1p(), 6e-7 * p.ln_1p()));
                prop_assert!(close(sin, f64::from(angle).sin(), 1e-6));
                prop_assert!(close(cos, f64::from(angle).cos(), 1e-6));
                if x < 12.0 {
                    let stirling = (p - 0.5) * p.ln() - p + 0.5 * std::f64::consts::TAU.ln();
                    prop_assert!(close(remainder, libm::lgamma(p) - stirling, 2e-5));
                }
            }
        }
    }
}
