//! The conditional likelihood of a series whose latent state is a sum of AR(1) factors.
//!
//! An assumed-density filter keeps a normal belief about the factors; with the Gaussian law it is
//! Kalman's filter. Run at a stencil of points, its differences give the conditional score.

use super::gains::Gains;
use super::{Predictions, Reader, Statistic, Window};
use crate::batch::Context;
use crate::design::Design;
use crate::lanes::{Isa, V};
use crate::laws::{Density, Law, Volatility};
use crate::parameters::Parameters;
use crate::processes::autoregressive::{Factor, MOST_FACTORS, factors};
use crate::update::{Belief, LEAST_VARIANCE, Peak, Transition, kalman};
use crate::{Block, Result};
use std::sync::Arc;

type Point = crate::parameters::Point<Vec<Factor>>;

pub struct Filter {
    design: Arc<Design>,
    points: Vec<Point>,
    factors: usize,
    leverage: bool,
    gains: Option<Gains>,
    /// Whether the points are unrelated, so that each needs its own search for a peak.
    apart: bool,
}

impl Filter {
    /// One filter for each row; the first row is the reference.
    pub fn new(design: Arc<Design>, parameters: &Parameters) -> Result<Self> {
        let points = parameters.points(&design, factors)?;
        Ok(Self { gains: Gains::new(&design, &points), apart: false, ..Self::at(design, points) })
    }

    pub(crate) fn at(design: Arc<Design>, points: Vec<Point>) -> Self {
        let (factors, leverage) = (points[0].process.len(), points.iter().any(Point::has_leverage));
        Self { design, points, factors, leverage, gains: None, apart: true }
    }

    /// A point's state is the mean and variance of the factors' sum. With several factors, each
    /// one's mean and covariance with the sum follow, and then their covariances' lower triangle.
    fn start(&self, point: &Point) -> Vec<Block> {
        let variances = || point.process.iter().map(|factor| &factor.variance);
        let total = Block::from_fn(|lane| variances().map(|variance| variance.0[lane]).sum());
        let mut state = vec![Block::ZERO, total];
        if self.factors > 1 {
            state.extend(variances().flat_map(|&variance| [Block::ZERO, variance]));
            for (a, &variance) in variances().enumerate() {
                state.extend(std::iter::repeat_n(Block::ZERO, a).chain([variance]));
            }
        }
        state
    }

    pub(crate) fn first_states(&self) -> Vec<Block> {
        self.points.iter().flat_map(|point| self.start(point)).collect()
    }

    /// Moves the `states` past the fresh sites.
    pub(crate) fn advance(
        &self,
        context: &Context,
        window: &Window,
        states: &mut [Block],
        out: &mut Predictions,
    ) {
        let first = &self.points[0];
        match (self.factors, matches!(first.law, Law::Volatility(_)) && !first.has_shifts()) {
            (1, true) => {
                dispatch!(context.level, I => self.run::<I, true, true>(window, states, out))
            }
            (1, _) => {
                dispatch!(context.level, I => self.run::<I, true, false>(window, states, out))
            }
            (_, true) => {
                dispatch!(context.level, I => self.run::<I, false, true>(window, states, out))
            }
            _ => {
                dispatch!(context.level, I => self.run::<I, false, false>(window, states, out))
            }
        }
    }

    /// One factor needs no matrix algebra, and is the common case. `PLAIN` makes the commonest law
    /// (with no shifts) a constant, so that the compiler drops the others from the hottest loop.
    #[inline(always)]
    fn run<I: Isa, const ONE: bool, const PLAIN: bool>(
        &self,
        window: &Window,
        states: &mut [Block],
        out: &mut Predictions,
    ) {
        let size = if ONE { 2 } else { states.len() / self.points.len() };
        let mut locals = Vec::with_capacity(self.points.len());
        let mut peaks = Vec::with_capacity(self.points.len());
        let mut rows = [[Block::ZERO; 3]; MOST_FACTORS];
        for site in window.fresh.clone() {
            let (y, trials) = (window.at(site).load::<I>(), self.design.trials(site));
            macro_rules! seen {
                ($point:expr) => {
                    if PLAIN { y } else { $point.residual(&self.design, site, y) }
                };
            }
            macro_rules! advance {
                ($point:expr, $beliefs:expr, $state:expr, $seen:expr) => {
                    match ONE {
                        true => self.advance_one(
                            law_of::<PLAIN>($point),
                            $point,
                            $seen,
                            $beliefs,
                            $state,
                        ),
                        false => advance_many($point, $beliefs, $state, &mut rows),
                    }
                };
            }
            if !self.design.observed[site] {
                for (point, state) in self.points.iter().zip(states.chunks_exact_mut(size)) {
                    let prior = self.prior::<I>(point, site, state);
                    advance!(point, (prior, prior), state, None);
                }
                continue;
            }
            let mut reference = y;
            if law_of::<PLAIN>(&self.points[0]).noise().is_some() {
                let each = self.points.iter().zip(states.chunks_exact_mut(size));
                for (number, (point, state)) in each.enumerate() {
                    let prior = self.prior(point, site, state);
                    let (log_density, posterior) =
                        kalman(point.law.noise().unwrap_or_default(), y, prior);
                    out.add(number, log_density, &mut reference);
                    advance!(point, (prior, posterior), state, None);
                }
                continue;
            }
            peaks.clear();
            let searched = if self.apart { self.points.len() } else { 1 };
            for (point, state) in self.points[..searched].iter().zip(states.chunks_exact(size)) {
                peaks.push(Peak::find(
                    law_of::<PLAIN>(point),
                    seen!(point),
                    trials,
                    self.prior(point, site, state),
                ));
            }
            locals.clear();
            for (number, (point, state)) in
                self.points.iter().zip(states.chunks_exact(size)).enumerate()
            {
                let (peak, prior) =
                    (&peaks[number.min(searched - 1)], self.prior(point, site, state));
                locals.push((peak.expand(law_of::<PLAIN>(point), seen!(point), trials, prior), y));
            }
            for ((point, state), (local, log_density)) in
                self.points.iter().zip(states.chunks_exact_mut(size)).zip(&mut locals)
            {
                let (y, posterior);
                y = seen!(point);
                (*log_density, posterior) = local.finish(law_of::<PLAIN>(point), y, trials);
                advance!(point, (local.prior, posterior), state, Some(y));
            }
            for (number, (local, log_density)) in locals.iter().enumerate() {
                out.add(number, local.log_scale() + *log_density, &mut reference);
            }
            if !self.apart && law_of::<PLAIN>(&self.points[0]).uses_shocks() {
                out.add_return(seen!(self.points[0]), locals[0].0.prior);
            }
        }
    }

    #[inline(always)]
    fn prior<I: Isa>(&self, point: &Point, site: usize, state: &[Block]) -> Belief<I> {
        let mean = point.mean::<I>(&self.design, site) + state[0];
        Belief { mean, variance: state[1].load::<I>().max(LEAST_VARIANCE) }
    }

    /// Moves one factor's state on to the next site.
    #[inline(always)]
    fn advance_one<I: Isa>(
        &self,
        law: &Law,
        point: &Point,
        y: Option<V<I>>,
        (prior, posterior): (Belief<I>, Belief<I>),
        state: &mut [Block],
    ) {
        let leverage = y.filter(|_| self.leverage).map(|y| (point.leverage, y));
        let latent = posterior.mean - prior.mean + state[0];
        let next = Transition::new(law, &point.process[0], leverage, latent, posterior).next;
        (state[0], state[1]) = (next.mean.block(), next.variance.block());
    }
}

#[inline(always)]
fn law_of<const PLAIN: bool>(point: &Point) -> &Law {
    if PLAIN { const { &Law::Volatility(Volatility) } } else { &point.law }
}

/// Shares the sum's update among the factors, and moves them on, in one pass over the triangle.
/// `rows` is room for each factor's coefficient, and its old and new covariance with the sum.
#[inline(always)]
fn advance_many<I: Isa>(
    point: &Point,
    (prior, posterior): (Belief<I>, Belief<I>),
    state: &mut [Block],
    rows: &mut [[Block; 3]],
) {
    let inverse = prior.variance.recip();
    let gain = (posterior.mean - prior.mean) * inverse;
    let shrink = (posterior.variance - prior.variance) * inverse * inverse;
    let (head, mut triangle) = state.split_at_mut(2 + 2 * point.process.len());
    let (total, factors) = head.as_chunks_mut::<2>().0.split_at_mut(1);
    let (mut mean, mut variance) = (V::<I>::splat(0.0), V::<I>::splat(0.0));
    for (a, [own_mean, link]) in factors.iter_mut().enumerate() {
        let factor = &point.process[a];
        let (coefficient, innovation) = (factor.coefficient.load::<I>(), factor.innovation);
        let carried = coefficient * *link;
        *own_mean = gain.mul_add(carried, coefficient * *own_mean).block();
        mean += *own_mean;
        let row;
        (row, triangle) = triangle.split_at_mut(a + 1);
        let scaled = shrink * carried;
        let mut sum =
            scaled.mul_add(carried, (coefficient * row[a]).mul_add(coefficient, innovation));
        row[a] = sum.block();
        for (entry, [other, link, new_link]) in row[..a].iter_mut().zip(&mut *rows) {
            let value = scaled.mul_add(*link, coefficient * *other * *entry);
            (*entry, *new_link, sum) = (value.block(), (value + *new_link).block(), sum + value);
        }
        rows[a] = [coefficient.block(), carried.block(), sum.block()];
    }
    for ([_, link], [.., new_link]) in factors.iter_mut().zip(&*rows) {
        *link = *new_link;
        variance += *new_link;
    }
    total[0] = [mean.block(), variance.block()];
}

impl Statistic for Filter {
    fn width(&self) -> usize {
        self.points.len() + 1 + usize::from(!self.apart)
    }

    fn reader(&self) -> Reader<'_> {
        let k = self.factors;
        let mut out = Predictions::new(self.points.len(), self.apart);
        if let Some(gains) = &self.gains {
            let mut means = vec![Block::ZERO; self.points.len() * k];
            return Box::new(move |context, window, totals| {
                let model = (&*self.design, &self.points[..]);
                dispatch!(context.level, I => gains.run::<I>(model, window, &mut means, &mut out));
                out.drain_into(totals);
            });
        }
        let mut states = self.first_states();
        Box::new(move |context, window, totals| {
            self.advance(context, window, &mut states, &mut out);
            out.drain_into(totals);
        })
    }
}
