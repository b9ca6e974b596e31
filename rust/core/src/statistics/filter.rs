//! The conditional likelihood of a series whose latent state is a sum of AR(1) factors.
//!
//! An assumed-density filter keeps a normal belief about the factors; with the Gaussian law it is
//! Kalman's filter. Run at a stencil of points, its differences give the conditional score.

use super::gains::Gains;
use super::{Predictions, Reader, Statistic, Window};
use crate::design::{Design, Point};
use crate::lanes::{Isa, V};
use crate::law::Law;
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

    /// One factor needs no matrix algebra, and is the common case.
    #[inline(always)]
    fn scalar<I: Isa>(
        &self,
        law: &Law,
        window: &Window,
        states: &mut [Block],
        out: &mut Predictions,
    ) {
        let (states, _) = states.as_chunks_mut::<2>();
        let mut locals = Vec::with_capacity(states.len());
        for site in window.fresh.clone() {
            if !self.design.observed[site] {
                for (point, state) in self.points.iter().zip(&mut *states) {
                    predict::<I>(point, state, 1);
                }
                continue;
            }
            let (y, trials) = (window.at(site).load::<I>(), self.design.trials(site));
            let mut reference = y;
            let first = self.prior(&self.points[0], site, &states[0]);
            let peak = Peak::find(law, &self.points[0], y, trials, first);
            if matches!(law, Law::Gaussian) {
                for (number, (point, state)) in self.points.iter().zip(&mut *states).enumerate() {
                    let prior = self.prior(point, site, state);
                    let (log_density, posterior) =
                        peak.update(&Law::Gaussian, point, y, trials, prior);
                    out.add(number, log_density, &mut reference);
                    self.advance(law, point, y, (prior, posterior), state);
                }
                continue;
            }
            locals.clear();
            for (point, state) in self.points.iter().zip(&*states) {
                locals
                    .push((peak.expand(law, point, y, trials, self.prior(point, site, state)), y));
            }
            for ((point, state), (local, log_density)) in
                self.points.iter().zip(&mut *states).zip(&mut locals)
            {
                let posterior;
                (*log_density, posterior) = local.finish();
                self.advance(law, point, y, (local.prior, posterior), state);
            }
            for (number, (local, log_density)) in locals.iter().enumerate() {
                out.add(number, local.log_scale() + *log_density, &mut reference);
            }
        }
    }

    #[inline(always)]
    fn prior<I: Isa>(&self, point: &Point, site: usize, state: &[Block; 2]) -> Belief<I> {
        let mean = self.design.mean::<I>(point, site) + state[0];
        Belief { mean, variance: state[1].load::<I>().max(LEAST_VARIANCE) }
    }

    /// Moves one factor's state on to the next site. With leverage, the shock behind `y` is part
    /// of the innovation, and is linearised in the state.
    #[inline(always)]
    fn advance<I: Isa>(
        &self,
        law: &Law,
        point: &Point,
        y: V<I>,
        (prior, posterior): (Belief<I>, Belief<I>),
        state: &mut [Block; 2],
    ) {
        let factor = point.factor::<I>(0);
        let (mut slope, mut innovation) = (factor.coefficient, factor.innovation);
        let mut mean = (posterior.mean - prior.mean + state[0]) * slope;
        if self.leverage {
            let (own, shared) = point.loadings::<I>(0);
            let shock = law.shock(point, y, posterior.variance.mul_add(-0.25, posterior.mean));
            // Far from the truth a low state makes a huge shock, which would feed back unchecked.
            let push = (shared * shock).clamp(-LONGEST_PUSH, LONGEST_PUSH);
            (mean, slope, innovation) = (mean + push, push.mul_add(-0.5, slope), own * own);
        }
        *state = [mean.block(), (slope * slope).mul_add(posterior.variance, innovation).block()];
    }

    #[inline(always)]
    fn vector<I: Isa>(&self, window: &Window, states: &mut [Block], out: &mut Predictions) {
        let k = self.factors;
        let mut links = [Block::ZERO; MOST_FACTORS];
        for site in window.fresh.clone() {
            let (y, trials) = (window.at(site).load::<I>(), self.design.trials(site));
            let (mut peak, mut reference) = (None, y);
            for (number, (point, state)) in
                self.points.iter().zip(states.chunks_mut(k + k * k)).enumerate()
            {
                if !self.design.observed[site] {
                    predict::<I>(point, state, k);
                    continue;
                }
                let (means, covariance) = state.split_at_mut(k);
                let mut prior =
                    Belief { mean: self.design.mean::<I>(point, site), variance: V::splat(0.0) };
                for (a, row) in covariance.chunks_exact(k).enumerate() {
                    let mut link = V::<I>::splat(0.0);
                    for &entry in row {
                        link += entry;
                    }
                    links[a] = link.block();
                    prior.mean += means[a];
                    prior.variance += link;
                }
                prior.variance = prior.variance.max(LEAST_VARIANCE);
                let found = match peak {
                    Some(found) => found,
                    None => *peak.insert(Peak::find(&self.law, point, y, trials, prior)),
                };
                let (log_density, posterior) = found.update(&self.law, point, y, trials, prior);
                out.add(number, log_density, &mut reference);
                let inverse = prior.variance.recip();
                let gain = (posterior.mean - prior.mean) * inverse;
                let shrink = (posterior.variance - prior.variance) * inverse * inverse;
                // The update and the prediction share one pass over the lower triangle.
                for a in 0..k {
                    let factor = point.factor::<I>(a);
                    means[a] = (gain.mul_add(links[a], means[a]) * factor.coefficient).block();
                    let scaled = shrink * links[a];
                    for b in 0..=a {
                        let updated = scaled.mul_add(links[b], covariance[a * k + b]);
                        let entry = (updated * factor.coefficient * point.process[3 * b]).block();
                        (covariance[a * k + b], covariance[b * k + a]) = (entry, entry);
                    }
                    covariance[a * k + a] = (factor.innovation + covariance[a * k + a]).block();
                }
            }
        }
    }
}

/// A state is the `k` means and then their covariance matrix.
#[inline(always)]
fn predict<I: Isa>(point: &Point, state: &mut [Block], k: usize) {
    for a in 0..k {
        let factor = point.factor::<I>(a);
        state[a] = (factor.coefficient * state[a]).block();
        for b in 0..k {
            let product = factor.coefficient * point.factor::<I>(b).coefficient;
            let added = if a == b { factor.innovation } else { V::splat(0.0) };
            state[k + a * k + b] = product.mul_add(state[k + a * k + b], added).block();
        }
    }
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
        let mut states = vec![Block::ZERO; self.points.len() * (k + k * k)];
        for (point, state) in self.points.iter().zip(states.chunks_mut(k + k * k)) {
            (0..k).for_each(|a| state[k + a * k + a] = point.process[3 * a + 2]);
        }
        Box::new(move |context, window, totals| {
            match (k, &self.law) {
                // A constant law lets the compiler drop its branches from the hottest loop.
                (1, Law::Volatility) => {
                    dispatch!(context.level, I => self.scalar::<I>(&Law::Volatility, window, &mut states, &mut out))
                }
                (1, law) => {
                    dispatch!(context.level, I => self.scalar::<I>(law, window, &mut states, &mut out))
                }
                _ => dispatch!(context.level, I => self.vector::<I>(window, &mut states, &mut out)),
            }
            out.drain_into(totals);
        })
    }
}
