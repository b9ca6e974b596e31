//! Plain moments of the data, which only the test of misfit uses.

use super::{Reader, Statistic};
use crate::design::Design;
use crate::lanes::V;
use std::sync::Arc;

/// The sum, the sum of squares and the largest square of the observed values.
pub struct Extreme(pub Arc<Design>);

impl Statistic for Extreme {
    fn width(&self) -> usize {
        3
    }

    fn reader(&self) -> Reader<'_> {
        Box::new(move |context, window, totals| {
            let [mut sum, mut squares, largest] = dispatch!(context.level, I => {
                let [mut sum, mut squares, mut largest] = [V::<I>::splat(0.0); 3];
                for site in window.fresh.clone() {
                    if self.0.observed[site] {
                        let y = window.at(site).load::<I>();
                        (sum, squares, largest) = (sum + y, y.mul_add(y, squares), largest.max(y * y));
                    }
                }
                [sum.block(), squares.block(), largest.block()]
            });
            sum.drain_into(&mut totals[0]);
            squares.drain_into(&mut totals[1]);
            for (total, value) in totals[2].iter_mut().zip(largest.0) {
                *total = total.max(f64::from(value));
            }
        })
    }
}
