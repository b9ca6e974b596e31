//! The same number in several systems that share a pattern. Sparse work is mostly finding places
//! and waiting for the last result, which the systems then share.

use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};

#[derive(Clone, Copy)]
pub struct Pack<const L: usize>(pub [f64; L]);

impl<const L: usize> Pack<L> {
    pub const ZERO: Self = Self([0.0; L]);

    #[inline(always)]
    pub fn from_fn(value: impl FnMut(usize) -> f64) -> Self {
        Self(std::array::from_fn(value))
    }

    #[inline(always)]
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|lane| function(self.0[lane]))
    }

    /// Of the lanes, four partial sums at a time.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        let (fours, rest) = self.0.as_chunks();
        let parts = fours.iter().fold(Pack::<4>::ZERO, |sum, &own| sum + Pack(own));
        parts.0.iter().chain(rest).sum()
    }

    /// From a vector for each lane, with zeros past its end.
    pub fn woven(lanes: [&[f64]; L], count: usize) -> Vec<Self> {
        let one = |i| Self::from_fn(|lane| lanes[lane].get(i).copied().unwrap_or(0.0));
        (0..count).map(one).collect()
    }
}

macro_rules! operators {
    ($($trait:ident $name:ident $sign:tt),+) => {$(
        impl<const L: usize> $trait for Pack<L> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: Self) -> Self {
                Self::from_fn(|lane| self.0[lane] $sign other.0[lane])
            }
        }

        impl<const L: usize> $trait<f64> for Pack<L> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: f64) -> Self {
                self $sign Self([other; L])
            }
        }
    )+};
}

operators!(Add add +, Sub sub -, Mul mul *);

impl<const L: usize> AddAssign for Pack<L> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<const L: usize> SubAssign for Pack<L> {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

/// Runs `work` with the processor's widest vectors. Nothing is fused, so no result depends on them.
#[inline(always)]
pub fn widest<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

#[inline(always)]
pub fn dot<const L: usize>(a: &[Pack<L>], b: &[Pack<L>]) -> Pack<L> {
    let mut sum = Pack::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        sum += a * b;
    }
    sum
}

#[inline(always)]
pub fn add_multiple<const L: usize>(to: &mut [Pack<L>], factor: Pack<L>, of: &[Pack<L>]) {
    for (to, &of) in to.iter_mut().zip(of) {
        *to += factor * of;
    }
}

/// The `chosen` lanes of `to` become those of `from`.
#[inline(always)]
pub fn take<const L: usize>(to: &mut [Pack<L>], from: &[Pack<L>], chosen: [bool; L]) {
    let masks = chosen.map(|taken| u64::from(taken).wrapping_neg());
    for (to, from) in to.iter_mut().zip(from) {
        let bits = |k: usize| (from.0[k].to_bits() & masks[k]) | (to.0[k].to_bits() & !masks[k]);
        *to = Pack::from_fn(|lane| f64::from_bits(bits(lane)));
    }
}
