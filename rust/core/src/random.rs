//! One random stream for each simulation index.

use crate::lanes::{Isa, V};
use crate::{Block, LANES, Level};
use rand_distr::{Distribution, Gamma};
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};
use std::f32::consts::PI;

/// The scalar generator of simulation `index`.
pub fn generator(seed: u64, index: u64) -> Xoshiro256PlusPlus {
    let scramble = |value| SplitMix64::seed_from_u64(value).next_u64();
    Xoshiro256PlusPlus::seed_from_u64(scramble(scramble(seed).wrapping_add(index)))
}

/// Sixteen independent streams: xoshiro128++ in lanes, and a scalar generator for each lane that
/// serves the draws which consume a varying count of numbers.
pub struct Streams {
    pub(crate) level: Level,
    state: [Block; 4],
    pub(crate) scalar: [Xoshiro256PlusPlus; LANES],
}

#[inline(always)]
fn next<I: Isa>(s: &mut [V<I>; 4]) -> V<I> {
    let sum = s[0].add_bits(s[3]);
    let result = sum.shl(7).or(sum.shr(25)).add_bits(s[0]);
    let carry = s[1].shl(9);
    s[2] = s[2].xor(s[0]);
    s[3] = s[3].xor(s[1]);
    s[1] = s[1].xor(s[2]);
    s[0] = s[0].xor(s[3]);
    s[2] = s[2].xor(carry);
    s[3] = s[3].shl(11).or(s[3].shr(21));
    result
}

/// The midpoint of one of 2^23 equal cells of (0, 1).
#[inline(always)]
fn uniform<I: Isa>(bits: V<I>) -> V<I> {
    bits.shr(9).or(1.0) - (1.0 - f32::EPSILON / 2.0)
}

impl Streams {
    pub fn new(level: Level, seed: u64, index: impl Fn(usize) -> u64) -> Self {
        let mut scalar: [_; LANES] = std::array::from_fn(|lane| generator(seed, index(lane)));
        let state = std::array::from_fn(|_| {
            let words: [u32; LANES] = std::array::from_fn(|lane| scalar[lane].next_u32());
            bytemuck::cast(words)
        });
        Self { level, state, scalar }
    }

    #[inline(always)]
    fn load<I: Isa>(&self) -> [V<I>; 4] {
        let s = &self.state;
        [s[0].load(), s[1].load(), s[2].load(), s[3].load()]
    }

    #[inline(always)]
    fn store<I: Isa>(&mut self, s: [V<I>; 4]) {
        self.state = [s[0].block(), s[1].block(), s[2].block(), s[3].block()];
    }

    pub fn fill_uniform(&mut self, out: &mut [Block]) {
        dispatch!(self.level, I => {
            let mut state = self.load::<I>();
            for value in out.iter_mut() {
                *value = uniform(next(&mut state)).block();
            }
            self.store(state);
        })
    }

    /// Standard normals by Box and Muller's transform.
    pub fn fill_normal(&mut self, out: &mut [Block]) {
        dispatch!(self.level, I => {
            let mut state = self.load::<I>();
            for pair in out.chunks_mut(2) {
                let radius = (uniform(next(&mut state)).ln() * -2.0).sqrt();
                let bits = next(&mut state);
                let (sine, cosine) = uniform(bits).mul_add(PI, -PI / 2.0).sin_cos();
                // The angle covers half the circle; a spare bit chooses which half.
                pair[0] = (radius * cosine).xor(bits.shl(31)).block();
                if let Some(second) = pair.get_mut(1) {
                    *second = (radius * sine).block();
                }
            }
            self.store(state);
        })
    }

    /// Unit-scale gamma draws. Marsaglia and Tsang's first attempt runs in lanes; the few
    /// rejections, and shapes below 1, are drawn by the lane's scalar generator.
    pub fn fill_gamma(&mut self, shape: Block, out: &mut [Block]) {
        self.fill_normal(out);
        dispatch!(self.level, I => {
            let mut state = self.load::<I>();
            let d = shape.load::<I>().max(1.0) - 1.0 / 3.0;
            let c = (d * 9.0).sqrt().recip();
            for value in out.iter_mut() {
                let z = value.load::<I>();
                let root = z.mul_add(c, 1.0).max(1e-6);
                let cube = root * root * root;
                let bound = (z * z).mul_add(0.5, d * (cube.ln() - (cube - 1.0)));
                let draw = uniform(next(&mut state)).ln().if_less(bound, d * cube, -1.0);
                *value = shape.load::<I>().if_less(1.0, -1.0, draw).block();
            }
            self.store(state);
        });
        for lane in 0..LANES {
            let law = Gamma::new(f64::from(shape.0[lane]), 1.0).ok();
            for value in out.iter_mut().filter(|value| value.0[lane] < 0.0) {
                value.0[lane] =
                    law.map_or(f32::NAN, |law| law.sample(&mut self.scalar[lane]) as f32);
            }
        }
    }
}
