//! Between Student's t, the normal, and the probability of their upper tails.

use crate::lanes::{Isa, V};

/// Least-squares fit of `P(Z > z) exp(z^2 / 2) / s` in `s = 1 / (1 + z / 3)`, good to 3e-6.
const MILLS: [f32; 7] =
    [0.033841588, -0.16955069, 0.23902616, -0.013046721, 0.14801875, 0.12845197, 0.13325815];

/// `P(Z > z)`.
#[inline(always)]
pub(super) fn upper_tail<I: Isa>(z: V<I>) -> V<I> {
    let s = z.abs().mul_add(1.0 / 3.0, 1.0).recip();
    let tail = (z * z * -0.5).exp() * s * s.polynomial(MILLS);
    z.if_less(0.0, -tail + 1.0, tail)
}

/// The inverse of `upper_tail`, by Odeh and Evans (1974).
#[inline(always)]
pub(super) fn upper_quantile<I: Isa>(tail: V<I>) -> V<I> {
    let t = (tail.min(-tail + 1.0).max(1e-30).ln() * -2.0).sqrt();
    let above = t.polynomial([4.536422e-5, 0.020423122, 0.3422421, 1.0, 0.32223243]);
    let z = t - above / t.polynomial([0.00385607, 0.10353775, 0.53110346, 0.58858156, 0.09934846]);
    tail.if_less(0.5, z, -z)
}

/// Hill's (1970) transformation: `t` has the tail of the normal `sqrt(w) stretch(w)`, where
/// `w = (nu - 1/2) ln(1 + t^2 / nu)`. Probabilities are within 1e-4 at `nu` = 2, and 1e-6 from 4.
#[inline(always)]
fn stretch<I: Isa>(nu: V<I>, w: V<I>) -> V<I> {
    let a = nu - 0.5;
    let b = a * a * 48.0;
    let rest = w.polynomial([-0.4, -3.3, -24.0, -85.5]) / (w * w).mul_add(0.8, b + 100.0);
    // Far out the series overshoots its limit.
    ((rest + w + 3.0) / b + 1.0).min((nu / a).sqrt())
}

/// The normal with the tail of Student's `t`, from `t^2 / nu`.
#[inline(always)]
pub(super) fn normal_of<I: Isa>(nu: V<I>, square: V<I>) -> V<I> {
    let w = (nu - 0.5) * square.ln_1p();
    w.sqrt() * stretch(nu, w)
}

/// The inverse of `normal_of`.
#[inline(always)]
pub(super) fn square_of<I: Isa>(nu: V<I>, z: V<I>) -> V<I> {
    let mut w = z * z;
    for _ in 0..4 {
        let root = z / stretch(nu, w);
        w = root * root;
    }
    (w / (nu - 0.5)).exp_m1()
}
