//! The conditional likelihood of a series whose latent state is a sum of AR(1) factors.
//!
//! An assumed-density filter keeps a normal belief about the factors; with the Gaussian law it is
//! Kalman's filter. Run at a stencil of points, its differences give the conditional score.

use super::gains::Gains;
use super::{Predictions, Reader, Statistic, Window};
use crate::design::{Design, Point};
use crate::lanes::{Isa, V};
use crate::law::Law;
use crate::process::Factor;
use crate::update::{Belief, Peak};
use crate::{Block, Result, ensure};
use ndarray::ArrayView2;
use std::sync::Arc;

const MOST_FACTORS: usize = 12;
const LEAST_VARIANCE: f32 = 1e-15;
const LONGEST_PUSH: f32 = 5.0;

pub struct Filter {
    design: Arc<Design>,
    law: Law,
    points: Vec<Point>,
    factors: usize,
    leverage: bool,
    gains: Option<Gains>,
}

impl Filter {
    /// One filter for each row; the first row is the reference.
    pub fn new(design: Arc<Design>, law: Law, rows: ArrayView2<f64>) -> Result<Self> {
        Self::check(&design, rows)?;
        ensure(rows.nrows() > 0, "a reference point")?;
        let points = Point::each(&design, rows);
        let gains = matches!(law, Law::Gaussian).then(|| Gains::new(&design, &points)).flatten();
        Ok(Self { gains, ..Self::at(design, law, points) })
    }

    pub(crate) fn check(design: &Design, rows: ArrayView2<f64>) -> Result<()> {
        let factors = design.process_columns(rows).ncols() / 3;
        design.check(rows, 3 * factors)?;
        ensure((1..=MOST_FACTORS).contains(&factors), "one to twelve factors")
    }

    pub(crate) fn at(design: Arc<Design>, law: Law, points: Vec<Point>) -> Self {
        let (factors, leverage) = (points[0].factors(), points.iter().any(Point::has_leverage));
        Self { design, law, points, factors, leverage, gains: None }
    }

    /// A point's state is the mean and variance of the factors' sum. With several factors, each
    /// one's mean and covariance with the sum follow, and then their covariances' lower triangle.
    fn start(&self, point: &Point) -> Vec<Block> {
        let variances = || point.process.iter().skip(2).step_by(3);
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

    /// One factor needs no matrix algebra, and is the common case.
    #[inline(always)]
    fn run<I: Isa, const ONE: bool>(
        &self,
        law: &Law,
        window: &Window,
        states: &mut [Block],
        out: &mut Predictions,
    ) {
        let size = if ONE { 2 } else { states.len() / self.points.len() };
        let mut locals = Vec::with_capacity(self.points.len());
        let mut rows = [[Block::ZERO; 3]; MOST_FACTORS];
        for site in window.fresh.clone() {
            let (y, trials) = (window.at(site).load::<I>(), self.design.trials(site));
            macro_rules! advance {
                ($point:expr, $beliefs:expr, $state:expr, $seen:expr) => {
                    match ONE {
                        true => self.advance_one(law, $point, $seen, $beliefs, $state),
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
            let first = self.prior(&self.points[0], site, states);
            let peak = Peak::find(law, &self.points[0], y, trials, first);
            if matches!(law, Law::Gaussian) {
                let each = self.points.iter().zip(states.chunks_exact_mut(size));
                for (number, (point, state)) in each.enumerate() {
                    let prior = self.prior(point, site, state);
                    let (log_density, posterior) =
                        peak.update(&Law::Gaussian, point, y, trials, prior);
                    out.add(number, log_density, &mut reference);
                    advance!(point, (prior, posterior), state, None);
                }
                continue;
            }
            locals.clear();
            for (point, state) in self.points.iter().zip(states.chunks_exact(size)) {
                locals
                    .push((peak.expand(law, point, y, trials, self.prior(point, site, state)), y));
            }
            for ((point, state), (local, log_density)) in
                self.points.iter().zip(states.chunks_exact_mut(size)).zip(&mut locals)
            {
                let posterior;
                (*log_density, posterior) = local.finish();
                advance!(point, (local.prior, posterior), state, Some(y));
            }
            for (number, (local, log_density)) in locals.iter().enumerate() {
                out.add(number, local.log_scale() + *log_density, &mut reference);
            }
        }
    }

    #[inline(always)]
    fn prior<I: Isa>(&self, point: &Point, site: usize, state: &[Block]) -> Belief<I> {
        let mean = self.design.mean::<I>(point, site) + state[0];
        Belief { mean, variance: state[1].load::<I>().max(LEAST_VARIANCE) }
    }

    /// Moves one factor's state on to the next site. With leverage, the shock behind `y` is part
    /// of the innovation, and is linearised in the state.
    #[inline(always)]
    fn advance_one<I: Isa>(
        &self,
        law: &Law,
        point: &Point,
        y: Option<V<I>>,
        (prior, posterior): (Belief<I>, Belief<I>),
        state: &mut [Block],
    ) {
        let factor = point.factor::<I>(0);
        let (mut slope, mut innovation) = (factor.coefficient, factor.innovation);
        let mut mean = (posterior.mean - prior.mean + state[0]) * slope;
        if let (true, Some(y)) = (self.leverage, y) {
            let (own, shared) = point.loadings::<I>(0);
            let shock = law.shock(point, y, posterior.variance.mul_add(-0.25, posterior.mean));
            // Far from the truth a low state makes a huge shock, which would feed back unchecked.
            let push = (shared * shock).clamp(-LONGEST_PUSH, LONGEST_PUSH);
            (mean, slope, innovation) = (mean + push, push.mul_add(-0.5, slope), own * own);
        }
        state[0] = mean.block();
        state[1] = (slope * slope).mul_add(posterior.variance, innovation).block();
    }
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
    let (head, mut triangle) = state.split_at_mut(2 + 2 * point.factors());
    let (total, factors) = head.as_chunks_mut::<2>().0.split_at_mut(1);
    let (mut mean, mut variance) = (V::<I>::splat(0.0), V::<I>::splat(0.0));
    for (a, [own_mean, link]) in factors.iter_mut().enumerate() {
        let Factor { coefficient, innovation } = point.factor::<I>(a);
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
        self.points.len() + 1
    }

    fn reader(&self) -> Reader<'_> {
        let k = self.factors;
        let mut out = Predictions::new(self.points.len());
        if let Some(gains) = &self.gains {
            let mut means = vec![Block::ZERO; self.points.len() * k];
            return Box::new(move |context, window, totals| {
                let model = (&*self.design, &self.points[..]);
                dispatch!(context.level, I => gains.run::<I>(model, window, &mut means, &mut out));
                out.drain_into(totals);
            });
        }
        let mut states: Vec<_> = self.points.iter().flat_map(|point| self.start(point)).collect();
        Box::new(move |context, window, totals| {
            match (k, &self.law) {
                // A constant law lets the compiler drop its branches from the hottest loop.
                (1, Law::Volatility) => {
                    dispatch!(context.level, I => self.run::<I, true>(&Law::Volatility, window, &mut states, &mut out))
                }
                (1, law) => {
                    dispatch!(context.level, I => self.run::<I, true>(law, window, &mut states, &mut out))
                }
                (_, law) => {
                    dispatch!(context.level, I => self.run::<I, false>(law, window, &mut states, &mut out))
                }
            }
            out.drain_into(totals);
        })
    }
}
