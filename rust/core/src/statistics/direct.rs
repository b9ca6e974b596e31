//! The Fisher-identity estimator of a composite score (Li, White and Prangle, section 2.4).
//!
//! For a tuple y with latent values x, Fisher's identity gives the sub-score
//!
//! ```text
//! grad log f(y) = E[ grad log g(x) + grad log f(y | x) | y ].
//! ```
//!
//! One sample x_1, ..., x_N from a proposal q serves every tuple of every data set:
//!
//! ```text
//! w_i   = f(y | x_i) g(x_i) / q(x_i)
//! score = sum over tuples of  sum_i w_i [ grad log g(x_i) + grad log f(y | x_i) ] / sum_i w_i.
//! ```
//!
//! The denominator is N times the paper's estimate of f(y). The latent part, grad log g(x_i), is
//! the same for all tuples and is given. The observation part is analytic in the signal's mean, and
//! a central difference in the law's own parameters.

use super::{Reader, Statistic, Window};
use crate::design::Design;
use crate::lanes::{Isa, V};
use crate::laws::Density;
use crate::parameters::{Parameters, Point};
use crate::{Block, Result, ensure};
use ndarray::Array2;
use std::sync::Arc;

/// Tuples whose latent values have the same law, and a weighted sample from it.
pub struct LatentSample {
    /// Sites, one tuple to a row, each ascending and the rows in order of their last.
    pub tuples: Array2<u32>,
    /// One draw to a row.
    pub draws: Array2<f32>,
    /// log g(x_i) - log q(x_i), less any constant.
    pub log_weights: Vec<f32>,
    /// grad log g(x_i), one draw to a row.
    pub gradients: Array2<f32>,
}

/// Gives the sums over tuples of the scores for the latent parameters, the level, the slopes and
/// the law's own parameters, in this order.
pub struct Direct {
    design: Arc<Design>,
    /// The point, then a pair for each of the law's parameters: moved up, and moved down.
    points: Vec<Point>,
    samples: Vec<LatentSample>,
    latent_parameters: usize,
    reach: usize,
}

impl Direct {
    pub fn new(
        design: Arc<Design>,
        parameters: &Parameters,
        mut samples: Vec<LatentSample>,
    ) -> Result<Self> {
        let points = parameters.points(&design, |_| Ok(()))?;
        ensure(points.len() % 2 == 1 && !samples.is_empty(), "a point and pairs of points")?;
        let (latent_parameters, mut reach) = (samples[0].gradients.ncols(), 0);
        for sample in &mut samples {
            let (draws, size) = sample.draws.dim();
            ensure(size > 0 && sample.tuples.ncols() == size, "draws of the tuples' size")?;
            ensure(
                sample.log_weights.len() == draws
                    && sample.gradients.dim() == (draws, latent_parameters),
                "draw count",
            )?;
            for tuple in sample.tuples.rows() {
                ensure(
                    tuple.iter().is_sorted() && (tuple[size - 1] as usize) < design.sites(),
                    "tuple sites",
                )?;
                reach = reach.max((tuple[size - 1] - tuple[0]) as usize);
            }
            ensure(sample.tuples.column(size - 1).iter().is_sorted(), "tuple order")?;
            // The kernel walks along the draws.
            sample.draws = sample.draws.t().as_standard_layout().into_owned();
            sample.gradients = sample.gradients.t().as_standard_layout().into_owned();
        }
        Ok(Self { design, points, samples, latent_parameters, reach })
    }

    /// How many parameters the law has of its own.
    fn law_parameters(&self) -> usize {
        self.points.len() / 2
    }

    /// Adds one tuple's sub-score to `sums`. `work` holds, for each draw, log w_i and then the
    /// derivatives of log f(y | x_i): in the law's parameters, and in each member's signal.
    #[inline(always)]
    fn add<I: Isa>(
        &self,
        sample: &LatentSample,
        tuple: usize,
        window: &Window,
        work: &mut [Block],
        sums: &mut [Block],
    ) {
        let count = sample.log_weights.len();
        let (weights, rest) = work.split_at_mut(count);
        let (law_scores, signal_scores) = rest.split_at_mut(count * self.law_parameters());
        for (weight, &given) in weights.iter_mut().zip(&sample.log_weights) {
            *weight = Block::splat(given);
        }
        law_scores.fill(Block::ZERO);
        let members = sample.tuples.row(tuple);
        let draws = sample.draws.as_slice().expect("made standard").chunks(count);
        for ((&member, draws), signal_scores) in
            members.iter().zip(draws).zip(signal_scores.chunks_mut(count))
        {
            let site = member as usize;
            let (y, mean) =
                (window.at(site).load::<I>(), self.points[0].mean::<I>(&self.design, site));
            for (number, point) in self.points.iter().enumerate() {
                let y = point.residual(&self.design, site, y);
                let density = point.law.site(y, self.design.trials(site));
                let target = if number == 0 {
                    &mut *weights
                } else {
                    &mut law_scores[(number - 1) / 2 * count..][..count]
                };
                let sign = if number > 0 && number % 2 == 0 { -1.0 } else { 1.0 };
                for n in 0..count {
                    let at = point.law.expand(&density, mean + draws[n]);
                    target[n] = at.value.mul_add(sign, target[n]).block();
                    if number == 0 {
                        signal_scores[n] = at.first.block();
                    }
                }
            }
        }
        // From log w_i to w_i, and 1 / sum_i w_i.
        let normaliser = crate::math::exponentiate::<I>(weights).0.recip();

        let gradients = sample.gradients.as_slice().expect("made standard");
        for (sum, gradient) in sums.iter_mut().zip(gradients.chunks(count)) {
            *sum = crate::lanes::dot::<I>(gradient, weights).mul_add(normaliser, *sum).block();
        }
        let (means, law) = sums[self.latent_parameters..].split_at_mut(1 + self.design.slopes());
        for (&member, signal_scores) in members.iter().zip(signal_scores.chunks(count)) {
            let slope = weighted::<I>(weights, signal_scores) * normaliser;
            means[0] = (slope + means[0]).block();
            for (sum, &covariate) in
                means[1..].iter_mut().zip(self.design.covariates(member as usize))
            {
                *sum = slope.mul_add(covariate, *sum).block();
            }
        }
        for (sum, changes) in law.iter_mut().zip(law_scores.chunks(count)) {
            *sum = weighted::<I>(weights, changes).mul_add(normaliser, *sum).block();
        }
    }
}

#[inline(always)]
fn weighted<I: Isa>(weights: &[Block], values: &[Block]) -> V<I> {
    let mut sum = V::splat(0.0);
    for (weight, &value) in weights.iter().zip(values) {
        // A draw of negligible weight can have an enormous slope.
        let weight = weight.load::<I>();
        sum = weight.if_less(1e-20, sum, weight.mul_add(value, sum));
    }
    sum
}

impl Statistic for Direct {
    fn width(&self) -> usize {
        self.latent_parameters + 1 + self.design.slopes() + self.law_parameters()
    }

    fn reach(&self) -> usize {
        self.reach
    }

    fn reader(&self) -> Reader<'_> {
        let room = self.samples.iter().map(|sample| {
            sample.draws.len() + (1 + self.law_parameters()) * sample.log_weights.len()
        });
        let mut work = vec![Block::ZERO; room.max().unwrap_or(0)];
        let mut sums = vec![Block::ZERO; self.width()];
        let mut cursors = vec![0; self.samples.len()];
        Box::new(move |context, window, totals| {
            for (sample, cursor) in self.samples.iter().zip(&mut cursors) {
                let last = sample.tuples.column(sample.tuples.ncols() - 1);
                while last.get(*cursor).is_some_and(|&site| (site as usize) < window.fresh.end)
                    && !context.cancelled()
                {
                    dispatch!(context.level, I => self.add::<I>(sample, *cursor, window, &mut work, &mut sums));
                    *cursor += 1;
                }
                sums.iter_mut().zip(&mut *totals).for_each(|(sum, total)| sum.drain_into(total));
            }
        })
    }
}
