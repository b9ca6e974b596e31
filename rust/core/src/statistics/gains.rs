//! Kalman's filter at fixed points. Its gains do not depend on the data, so they are found once,
//! and a data set then costs a step for each factor in place of one for each pair of factors.

use super::{Predictions, Window};
use crate::Block;
use crate::design::Design;
use crate::lanes::{Isa, V};
use crate::laws::Density;
use crate::parameters::Point;
use crate::processes::autoregressive::Factor;

/// Beyond this many numbers (64 MB) the gains are recomputed for every data set.
const MOST_STORED: usize = 1 << 24;

pub(super) struct Gains {
    /// For each site and point: the prediction error's inverse and log variance, then its weight
    /// in the next mean of each factor.
    values: Vec<f32>,
    factors: usize,
}

impl Gains {
    /// Every lane of a point must be the same. None unless the law adds normal noise.
    pub fn new(design: &Design, points: &[Point<Vec<Factor>>]) -> Option<Self> {
        let k = points[0].process.len();
        points[0].law.noise()?;
        let size = design.sites() * points.len() * (k + 2);
        let mut values = vec![0.0; Some(size).filter(|&size| size <= MOST_STORED)?];
        for (number, point) in points.iter().enumerate() {
            let column = |part: fn(&Factor) -> Block| -> Vec<f64> {
                point.process.iter().map(|factor| f64::from(part(factor).0[0])).collect()
            };
            let (coefficients, innovations) = (column(|f| f.coefficient), column(|f| f.innovation));
            let (noise, mut links) = (f64::from(point.law.noise()?.0[0]), vec![0.0; k]);
            let mut covariance = vec![0.0; k * k];
            column(|f| f.variance)
                .iter()
                .enumerate()
                .for_each(|(a, &value)| covariance[a * k + a] = value);
            let entries = values.chunks_mut(k + 2).skip(number).step_by(points.len());
            for (entry, &observed) in entries.zip(&design.observed) {
                links
                    .iter_mut()
                    .zip(covariance.chunks(k))
                    .for_each(|(l, row)| *l = row.iter().sum());
                let total = links.iter().sum::<f64>().max(1e-15) + noise;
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
        (design, points): (&Design, &[Point<Vec<Factor>>]),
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
                let mut error = y - point.mean::<I>(design, site);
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
                for ((mean, &gain), factor) in means.iter_mut().zip(&entry[2..]).zip(&point.process)
                {
                    *mean = error.mul_add(gain, mean.load::<I>() * factor.coefficient).block();
                }
            }
        }
    }
}
