//! Sixteen `f32` lanes, on the instruction set chosen at run time.

use bytemuck::{Pod, Zeroable, cast};
use pulp::Simd;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

pub const LANES: usize = 16;

/// One value for each lane, in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Block(pub [f32; LANES]);

impl Block {
    pub const ZERO: Self = Self([0.0; LANES]);

    pub fn splat(value: f32) -> Self {
        Self([value; LANES])
    }

    pub fn from_fn(value: impl FnMut(usize) -> f32) -> Self {
        Self(std::array::from_fn(value))
    }

    #[inline(always)]
    pub(crate) fn load<I: Isa>(&self) -> V<I> {
        V(cast(*self))
    }

    /// Moves a partial sum into `f64` totals, which keeps long sums accurate.
    #[inline(always)]
    pub(crate) fn drain_into(&mut self, totals: &mut Totals) {
        for lane in 0..LANES {
            totals[lane] += f64::from(self.0[lane]);
        }
        *self = Self::ZERO;
    }
}

pub type Totals = [f64; LANES];

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum Level {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    /// Plain loops, which the compiler maps to the target's baseline (SSE2 or NEON).
    Portable,
}

impl Level {
    /// The sets that this processor runs, fastest first.
    pub fn available() -> Vec<Self> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Self::Avx2),
            Some(Self::Portable),
        ];
        candidates.into_iter().flatten().collect()
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            Self::Portable => "portable",
        }
    }
}

/// Runs `$body` with the type `$isa` bound to the instruction set of `$level`.
///
/// All that the body calls on [`V`] must be `#[inline(always)]`, or it is compiled for the baseline.
macro_rules! dispatch {
    ($level:expr, $isa:ident => $body:expr) => {
        match $level {
            #[cfg(target_arch = "x86_64")]
            $crate::Level::Avx512(token) => {
                type $isa = $crate::lanes::Avx512;
                token.vectorize($crate::lanes::once(
                    #[inline(always)]
                    || $body,
                ))
            }
            #[cfg(target_arch = "x86_64")]
            $crate::Level::Avx2(token) => {
                type $isa = $crate::lanes::Avx2;
                token.vectorize($crate::lanes::once(
                    #[inline(always)]
                    || $body,
                ))
            }
            $crate::Level::Portable => {
                type $isa = $crate::lanes::Portable;
                $body
            }
        }
    };
}

/// Makes a closure `FnOnce` and no more. Any other kind is called through a shim that is not
/// inlined, and then no vector instruction inside it is either, at a fiftyfold cost.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn once<R, F: FnOnce() -> R>(body: F) -> F {
    body
}

type Native<I> = <<I as Isa>::Token as Simd>::f32s;

/// How sixteen lanes are split into native registers. Only `dispatch!` names the implementors.
pub(crate) trait Isa: Copy + 'static {
    type Token: Simd;
    type Parts: Pod + AsRef<[Native<Self>]> + AsMut<[Native<Self>]>;
    const PARTS: usize;
    fn token() -> Self::Token;

    /// Runs `body` with this instruction set, from a function that is not inlined.
    fn enter<R>(body: impl FnOnce() -> R) -> R;
}

macro_rules! isa {
    ($name:ident, $token:ty, $parts:literal, $make:expr, $enter:expr) => {
        #[derive(Clone, Copy)]
        pub(crate) struct $name;

        impl Isa for $name {
            type Token = $token;
            type Parts = [<$token as Simd>::f32s; $parts];
            const PARTS: usize = $parts;

            #[inline(always)]
            fn token() -> $token {
                $make
            }

            #[inline(always)]
            fn enter<R>(body: impl FnOnce() -> R) -> R {
                $enter(Self::token(), body)
            }
        }
    };
}

// SAFETY (both): the type is only reached through `dispatch!`, from a `Level` that holds the token.
#[cfg(target_arch = "x86_64")]
isa!(Avx512, pulp::x86::V4, 1, unsafe { pulp::x86::V4::new_unchecked() }, pulp::x86::V4::vectorize);
#[cfg(target_arch = "x86_64")]
isa!(Avx2, pulp::x86::V3, 2, unsafe { pulp::x86::V3::new_unchecked() }, pulp::x86::V3::vectorize);
isa!(Portable, pulp::Scalar, 16, pulp::Scalar, directly);

#[inline(always)]
fn directly<R>(_: pulp::Scalar, body: impl FnOnce() -> R) -> R {
    body()
}

/// Sixteen lanes in registers.
#[derive(Clone, Copy)]
pub(crate) struct V<I: Isa>(I::Parts);

/// Applies `$body` to each native register of the named vectors.
macro_rules! each {
    ($s:ident, [$($name:ident = $vector:expr),+] => $body:expr) => {{
        let $s = I::token();
        let mut out = I::Parts::zeroed();
        for part in 0..I::PARTS {
            $(let $name = $vector.0.as_ref()[part];)+
            out.as_mut()[part] = cast($body);
        }
        V(out)
    }};
}

macro_rules! binary {
    ($($name:ident => $native:ident),+) => {$(
        #[inline(always)]
        pub fn $name(self, other: impl Into<Self>) -> Self {
            let other: Self = other.into();
            each!(s, [a = self, b = other] => s.$native(cast(a), cast(b)))
        }
    )+};
}

impl<I: Isa> V<I> {
    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        let mut out = I::Parts::zeroed();
        for part in 0..I::PARTS {
            out.as_mut()[part] = I::token().splat_f32s(value);
        }
        V(out)
    }

    #[inline(always)]
    pub fn bits(pattern: u32) -> Self {
        Self::splat(f32::from_bits(pattern))
    }

    #[inline(always)]
    pub fn block(self) -> Block {
        cast(self.0)
    }

    #[inline(always)]
    pub fn first(self) -> f32 {
        self.block().0[0]
    }

    binary!(min => min_f32s, max => max_f32s);
    // These treat the lanes as `u32` bit patterns.
    binary!(and => and_u32s, or => or_u32s, xor => xor_u32s, add_bits => add_u32s);
    binary!(shl_by => wrapping_dyn_shl_u32s, shr_by => wrapping_dyn_shr_u32s);

    #[inline(always)]
    pub fn shl(self, count: u32) -> Self {
        self.shl_by(Self::bits(count))
    }

    #[inline(always)]
    pub fn shr(self, count: u32) -> Self {
        self.shr_by(Self::bits(count))
    }

    /// `self * factor + term`, fused where the instruction set has it.
    #[inline(always)]
    pub fn mul_add(self, factor: impl Into<Self>, term: impl Into<Self>) -> Self {
        let (factor, term): (Self, Self) = (factor.into(), term.into());
        each!(s, [a = self, b = factor, c = term] => s.mul_add_e_f32s(a, b, c))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each!(s, [a = self] => s.sqrt_f32s(a))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.and(Self::bits(0x7fff_ffff))
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        Self::splat(1.0) / self
    }

    #[inline(always)]
    pub fn clamp(self, low: f32, high: f32) -> Self {
        self.max(low).min(high)
    }

    /// `below` where `self < limit`, else `otherwise`.
    #[inline(always)]
    pub fn if_less(
        self,
        limit: impl Into<Self>,
        below: impl Into<Self>,
        otherwise: impl Into<Self>,
    ) -> Self {
        let (limit, below, otherwise): (Self, Self, Self) =
            (limit.into(), below.into(), otherwise.into());
        each!(s, [a = self, b = limit, c = below, d = otherwise]
            => s.select_f32s(s.less_than_f32s(a, b), c, d))
    }

    #[inline(always)]
    pub fn largest(self) -> f32 {
        let (token, parts) = (I::token(), self.0.as_ref());
        let mut best = parts[0];
        for part in 1..I::PARTS {
            best = token.max_f32s(best, parts[part]);
        }
        token.reduce_max_f32s(best)
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let (token, parts) = (I::token(), self.0.as_ref());
        let mut total = parts[0];
        for part in 1..I::PARTS {
            total = token.add_f32s(total, parts[part]);
        }
        token.reduce_sum_f32s(total)
    }
}

impl<I: Isa> From<f32> for V<I> {
    #[inline(always)]
    fn from(value: f32) -> Self {
        Self::splat(value)
    }
}

impl<I: Isa> From<Block> for V<I> {
    #[inline(always)]
    fn from(block: Block) -> Self {
        block.load()
    }
}

macro_rules! operator {
    ($($trait:ident, $name:ident, $native:ident;)+) => {$(
        impl<I: Isa, T: Into<V<I>>> $trait<T> for V<I> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: T) -> Self {
                let other: Self = other.into();
                each!(s, [a = self, b = other] => s.$native(a, b))
            }
        }
    )+};
}

operator! {
    Add, add, add_f32s;
    Sub, sub, sub_f32s;
    Mul, mul, mul_f32s;
    Div, div, div_f32s;
}

impl<I: Isa, T: Into<V<I>>> AddAssign<T> for V<I> {
    #[inline(always)]
    fn add_assign(&mut self, other: T) {
        *self = *self + other;
    }
}

impl<I: Isa> Neg for V<I> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        each!(s, [a = self] => s.neg_f32s(a))
    }
}

/// The weighted sum of `values`. Four partial sums hide the latency of the additions.
#[inline(always)]
pub(crate) fn dot<I: Isa>(weights: &[f32], values: &[Block]) -> V<I> {
    let mut sums = [V::<I>::splat(0.0); 4];
    let (fours, rest) = weights.as_chunks::<4>();
    for (weights, values) in fours.iter().zip(values.as_chunks::<4>().0) {
        for k in 0..4 {
            sums[k] = values[k].load::<I>().mul_add(weights[k], sums[k]);
        }
    }
    for (&weight, value) in rest.iter().zip(&values[4 * fours.len()..]) {
        sums[0] = value.load::<I>().mul_add(weight, sums[0]);
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}
