//! A normal approximation of an AR(1) state given the data, which tells the grid where to be.

use super::observed::Observed;
use crate::Block;
use crate::lanes::{Isa, V};
use crate::parameters::Point;
use crate::processes::autoregressive::Factor;
use crate::update::{Belief, LEAST_VARIANCE, Peak, Transition};

/// Each site is smoothed by at least this many later ones, so memory does not grow with the series.
const LAG: usize = 1024;

#[derive(Clone, Copy)]
pub(super) struct Normal {
    pub mean: Block,
    pub variance: Block,
}

/// The state at one site.
#[derive(Clone, Copy)]
pub(super) struct Moments {
    pub predicted: Normal,
    pub filtered: Normal,
    pub smoothed: Normal,
    /// The variance of the step that led here.
    pub arrival: Block,
    /// Of the step to the next site.
    pub slope: Block,
    pub innovation: Block,
    /// The log density of the observation, given earlier ones.
    pub term: Block,
}

impl Moments {
    /// Rauch, Tung and Striebel's step back from a `belief` about the `next` site.
    #[inline(always)]
    pub fn given<I: Isa>(&self, next: &Self, belief: Normal) -> Normal {
        let share = self.filtered.variance.load::<I>() / next.predicted.variance;
        let gain = share * self.slope;
        let shift = belief.mean.load::<I>() - next.predicted.mean;
        Normal {
            mean: gain.mul_add(shift, self.filtered.mean).block(),
            variance: (gain * gain).mul_add(belief.variance, share * self.innovation).block(),
        }
    }
}

/// An assumed-density filter, with the moments of the latest sites that it has passed.
#[derive(Clone)]
pub(super) struct Smoother {
    /// The next site to filter, its prediction, and the variance of the step to it.
    next: usize,
    state: Normal,
    arrival: Block,
    sites: Vec<Moments>,
}

impl Smoother {
    pub fn new(point: &Point<Factor>) -> Self {
        let variance = point.process.variance;
        let state = Normal { mean: Block::ZERO, variance };
        Self { next: 0, state, arrival: variance, sites: Vec::new() }
    }

    /// Sites must be asked for in order.
    pub fn at(&self, site: usize) -> &Moments {
        &self.sites[self.sites.len() - (self.next - site)]
    }

    pub fn is_ready(&self, site: usize, n: usize) -> bool {
        self.next >= n.min(site + LAG)
    }

    /// Makes ready the sites from `first` on.
    #[inline(always)]
    pub fn run<I: Isa>(&mut self, data: &Observed, point: &Point<Factor>, first: usize) {
        self.sites.drain(..self.sites.len().saturating_sub(self.next.saturating_sub(first)));
        let (design, end) = (&data.design, data.values.len().min(first + 2 * LAG));
        let has_leverage = point.has_leverage();
        for site in self.next..end {
            let (y, trials) = (data.residual::<I, _>(point, site), design.trials(site));
            let (mean, variance) =
                (self.state.mean, self.state.variance.load::<I>().max(LEAST_VARIANCE));
            let prior = Belief { mean: point.mean::<I>(design, site) + mean, variance };
            let (mut term, mut posterior, mut leverage) = (V::splat(0.0), prior, None);
            if design.observed[site] {
                let peak = Peak::find(&point.law, y, trials, prior);
                (term, posterior) = peak.update(&point.law, y, trials, prior);
                leverage = has_leverage.then_some((point.leverage, y));
            }
            let latent = posterior.mean - prior.mean + mean;
            let step = Transition::new(&point.law, &point.process, leverage, latent, posterior);
            if site >= first {
                let filtered =
                    Normal { mean: latent.block(), variance: posterior.variance.block() };
                self.sites.push(Moments {
                    predicted: Normal { mean, variance: variance.block() },
                    filtered,
                    smoothed: filtered,
                    arrival: self.arrival,
                    slope: step.slope.block(),
                    innovation: step.innovation.block(),
                    term: term.block(),
                });
            }
            self.state =
                Normal { mean: step.next.mean.block(), variance: step.next.variance.block() };
            self.arrival = step.innovation.block();
        }
        self.next = end;
        for k in (1..self.sites.len()).rev() {
            let later = &self.sites[k];
            self.sites[k - 1].smoothed = self.sites[k - 1].given::<I>(later, later.smoothed);
        }
    }
}
