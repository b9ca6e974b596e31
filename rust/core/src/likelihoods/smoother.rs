//! A normal approximation of an AR(1) state given all the data, which tells the grid where to be.

use super::observed::Observed;
use crate::lanes::{Isa, V};
use crate::parameters::Point;
use crate::processes::autoregressive::Factor;
use crate::update::{Belief, LEAST_VARIANCE, Peak, Transition};

#[derive(Clone, Copy)]
pub(super) struct Normal {
    pub mean: f32,
    pub variance: f32,
}

/// The state at one site.
#[derive(Clone, Copy)]
pub(super) struct Moments {
    pub predicted: Normal,
    pub filtered: Normal,
    pub smoothed: Normal,
    /// Of the step to the next site.
    pub slope: f32,
    pub innovation: f32,
}

impl Moments {
    /// Rauch, Tung and Striebel's step back from a `belief` about the `next` site.
    pub fn given(&self, next: &Self, belief: Normal) -> Normal {
        let share = self.filtered.variance / next.predicted.variance;
        let gain = self.slope * share;
        Normal {
            mean: self.filtered.mean + gain * (belief.mean - next.predicted.mean),
            variance: share * self.innovation + gain * gain * belief.variance,
        }
    }
}

impl Observed {
    /// The assumed-density filter's log-likelihood, and the moments at every site.
    #[inline(always)]
    pub(super) fn smooth<I: Isa>(&self, point: &Point<Factor>) -> (f64, Vec<Moments>) {
        let mut state =
            Belief::<I> { mean: V::splat(0.0), variance: point.process.variance.load() };
        let (mut total, mut sites) = (0.0, Vec::with_capacity(self.values.len()));
        let has_leverage = point.has_leverage();
        for site in 0..self.values.len() {
            let (y, trials) = (self.residual::<I, _>(point, site), self.design.trials(site));
            let variance = state.variance.max(LEAST_VARIANCE);
            let prior = Belief { mean: point.mean::<I>(&self.design, site) + state.mean, variance };
            let (mut posterior, mut leverage) = (prior, None);
            if self.design.observed[site] {
                let (peak, log_density);
                peak = Peak::find(&point.law, y, trials, prior);
                (log_density, posterior) = peak.update(&point.law, y, trials, prior);
                total += f64::from(log_density.first());
                leverage = has_leverage.then_some((point.leverage, y));
            }
            let latent = posterior.mean - prior.mean + state.mean;
            let step = Transition::new(&point.law, &point.process, leverage, latent, posterior);
            let filtered = Normal { mean: latent.first(), variance: posterior.variance.first() };
            sites.push(Moments {
                predicted: Normal { mean: state.mean.first(), variance: variance.first() },
                filtered,
                smoothed: filtered,
                slope: step.slope.first(),
                innovation: step.innovation.first(),
            });
            state = step.next;
        }
        for site in (1..sites.len()).rev() {
            sites[site - 1].smoothed = sites[site - 1].given(&sites[site], sites[site].smoothed);
        }
        (total, sites)
    }
}
