//! Plain sums of the data, from which the test of misfit makes its features.

use super::{Reader, Statistic};
use crate::Block;
use crate::design::Design;
use crate::lanes::V;
use std::sync::Arc;

/// The mean lags of the running averages.
const LAGS: [f32; 3] = [1.0, 8.0, 64.0];
const SUMS: usize = 8 + LAGS.len();
/// Fourth powers of a larger deviation could overflow.
const FURTHEST: f32 = 1e6;

/// With `d = (y - centre) / scale`, the sums of `d`, `d^2`, `d^3`, `d^4`, `|d|`, zeros, `d` times
/// the one before, and `|d|` times the running average of earlier `d`. Then, with `a = |d|` if
/// `folded` and otherwise `d`, the squared gaps between `a` and each of its running averages. Last
/// comes the largest `d^2`.
pub struct Features {
    pub design: Arc<Design>,
    pub centre: f32,
    pub scale: f32,
    pub folded: bool,
}

impl Statistic for Features {
    fn width(&self) -> usize {
        SUMS + 1
    }

    fn reader(&self) -> Reader<'_> {
        let mut memory = [Block::ZERO; 2 + LAGS.len()];
        let mut begun = false;
        Box::new(move |context, window, totals| {
            let mut out = [Block::ZERO; SUMS + 1];
            dispatch!(context.level, I => {
                let (mut sums, mut past) = ([V::<I>::splat(0.0); SUMS + 1], [V::<I>::splat(0.0); 2 + LAGS.len()]);
                for k in 0..past.len() {
                    past[k] = memory[k].load();
                }
                for site in window.fresh.clone() {
                    if !self.design.observed[site] {
                        continue;
                    }
                    let y = window.at(site).load::<I>();
                    // The last term keeps a value that is not finite so.
                    let d = ((y - self.centre) * self.scale.recip()).clamp(-FURTHEST, FURTHEST) + y * 0.0;
                    let (a, square) = (if self.folded { d.abs() } else { d }, d * d);
                    if !std::mem::replace(&mut begun, true) {
                        past[2..].fill(a);
                    }
                    let zero = y.abs().if_less(f32::MIN_POSITIVE, 1.0, 0.0);
                    let terms = [d, square, square * d, square * square, d.abs(), zero, d * past[0], d.abs() * past[1]];
                    for k in 0..terms.len() {
                        sums[k] += terms[k];
                    }
                    (past[0], past[1]) = (d, (d - past[1]).mul_add(1.0 / LAGS[1], past[1]));
                    for k in 0..LAGS.len() {
                        let gap = a - past[2 + k];
                        sums[8 + k] = gap.mul_add(gap, sums[8 + k]);
                        past[2 + k] = gap.mul_add(1.0 / LAGS[k], past[2 + k]);
                    }
                    sums[SUMS] = sums[SUMS].max(square);
                }
                for k in 0..past.len() {
                    memory[k] = past[k].block();
                }
                for k in 0..out.len() {
                    out[k] = sums[k].block();
                }
            });
            for (total, value) in totals[SUMS].iter_mut().zip(out[SUMS].0) {
                *total = total.max(f64::from(value));
            }
            out[..SUMS].iter_mut().zip(totals).for_each(|(sum, total)| sum.drain_into(total));
        })
    }
}
