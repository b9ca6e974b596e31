//! Plain sums of the data, from which the test of misfit makes its features.

use super::{Reader, Statistic};
use crate::Block;
use crate::design::Design;
use crate::lanes::V;
use std::sync::Arc;

/// The mean lags of the running averages.
const LAGS: [f32; 3] = [1.0, 8.0, 64.0];
const SUMS: usize = 8 + LAGS.len();

/// With `d = y - centre`, the sums of `d`, `|d|`, `d^2`, `d^3`, zeros, `d` times the one before,
/// and `|d|` times the running average of earlier `d`; then, with `a = |d| - size` for a `size`
/// and otherwise `d`, those of `a^2` and of `a` times each of its running averages. Last comes the
/// largest `d^2`.
pub struct Features {
    pub design: Arc<Design>,
    pub centre: f32,
    pub size: Option<f32>,
}

impl Statistic for Features {
    fn width(&self) -> usize {
        SUMS + 1
    }

    fn reader(&self) -> Reader<'_> {
        let mut memory = [Block::ZERO; 2 + LAGS.len()];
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
                    let d = y - self.centre;
                    let a = match self.size {
                        Some(size) => d.abs() - size,
                        None => d,
                    };
                    let zero = y.abs().if_less(f32::MIN_POSITIVE, 1.0, 0.0);
                    let terms = [d, d.abs(), d * d, d * d * d, zero, d * past[0], d.abs() * past[1], a * a];
                    for k in 0..terms.len() {
                        sums[k] += terms[k];
                    }
                    (past[0], past[1]) = (d, (d - past[1]).mul_add(1.0 / LAGS[1], past[1]));
                    for k in 0..LAGS.len() {
                        sums[8 + k] = a.mul_add(past[2 + k], sums[8 + k]);
                        past[2 + k] = (a - past[2 + k]).mul_add(1.0 / LAGS[k], past[2 + k]);
                    }
                    sums[SUMS] = sums[SUMS].max(d * d);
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
