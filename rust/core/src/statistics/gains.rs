//! Kalman's filter at fixed points. Its gains do not depend on the data, so they are found once,
//! and a data set then costs a step for each factor in place of one for each pair of factors.

use super::{Predictions, Window};
use crate::Block;
use crate::design::{Design, Point};
use crate::lanes::{Isa, V};

/// Beyond this many numbers (64 MB) the gains are recomputed for every data set.
const MOST_STORED: usize = 1 << 24;

pub(super) struct Gains {
    /// For each site and point: the prediction error's inverse and log variance, then its weight
    /// in the next mean of each factor.
    values: Vec<f32>,
    factors: usize,
}

impl Gains {
    /// Every lane of a point must be the same.
    pub fn new(design: &Design, points: &[Point]) -> Option<Self> {
        let k = points[0].factors();
        let size = design.sites() * points.len() * (k + 2);
        let mut values = vec![0.0; Some(size).filter(|&size| size <= MOST_STORED)?];
        for (number, point) in points.iter().enumerate() {
            let column = |at: usize| -> Vec<f64> {
                (0..k).map(|a| f64::from(point.process[3 * a + at].0[0])).collect()
            };
            let (coefficients, innovations, mut links) = (column(0), column(1), vec![0.0; k]);
            let mut covariance = vec![0.0; k * k];
            column(2).iter().enumerate().for_each(|(a, &value)| covariance[a * k + a] = value);
            let entries = values.chunks_mut(k + 2).skip(number).step_by(points.len());
            for (entry, &observed) in entries.zip(&design.observed) {
                links
                    .iter_mut()
                    .zip(covariance.chunks(k))
                    .for_each(|(l, row)| *l = row.iter().sum());
                let total = links.iter().sum::<f64>().max(1e-15) + f64::from(point.shape.0[0]);
                let inverse = if observed { total.recip() } else { 0.0 };
                (entry[0], entry[1]) = (inverse as f32, total.ln() as f32);
                for (a, row) in covariance.chunks_mut(k).enumerate() {
                    entry[2 + a] = (coefficients[a] * links[a] * inverse) as f32;
                    for b in 0..k {
                        let updated = row[b] - links[a] * links[b] * inverse;
                        row[b] = updated * coefficients[a] * coefficients[b];
                    }
                    row[a] += innovations[a];
                }
            }
        }
        Some(Self { values, factors: k })
    }

    /// `means` holds each point's factors in turn.
    #[inline(always)]
    pub fn run<I: Isa>(
        &self,
        (design, points): (&Design, &[Point]),
        window: &Window,
        means: &mut [Block],
        out: &mut Predictions,
    ) {
        let k = self.factors;
        for site in window.fresh.clone() {
            let observed = design.observed[site];
            let y = if observed { window.at(site).load::<I>() } else { V::splat(0.0) };
            let mut reference = y;
            for (number, point) in points.iter().enumerate() {
                let entry = &self.values[(site * points.len() + number) * (k + 2)..][..k + 2];
                let means = &mut means[number * k..][..k];
                let mut error = y - design.mean::<I>(point, site);
                for &mean in means.iter() {
                    error = error - mean;
                }
                if observed {
                    out.add(
                        number,
                        (error * error).mul_add(entry[0], entry[1]) * -0.5,
                        &mut reference,
                    );
                }
                let factors = point.process.as_chunks::<3>().0;
                for ((mean, &gain), factor) in means.iter_mut().zip(&entry[2..]).zip(factors) {
                    *mean = error.mul_add(gain, mean.load::<I>() * factor[0]).block();
                }
            }
        }
    }
}
