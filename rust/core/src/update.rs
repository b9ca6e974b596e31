//! The assumed-density update: a normal belief about the signal meets one observation.

use crate::Block;
use crate::expansion::Expansion;
use crate::lanes::{Isa, V};
use crate::laws::{Density, Law};
use crate::processes::autoregressive::Factor;
use crate::quadrature;

/// Newton's search stops after a step this short; the expansion in `update` covers the rest.
const SHORT_STEP: f32 = 0.5;
const LONGEST_STEP: f32 = 2.0;
const MOST_STEPS: usize = 24;
/// Keeps the update a proper density where a tabulated law is not log-concave.
const LEAST_SHARPENING: f32 = 0.25;
/// Far from the truth a low state makes a huge shock, which leverage would feed back unchecked.
const LONGEST_PUSH: f32 = 5.0;
/// Corrections up to this size are small enough for Laplace's series.
const MILD_STRAIN: f32 = 0.25;
pub(crate) const LEAST_VARIANCE: f32 = 1e-15;

#[derive(Clone, Copy)]
pub(crate) struct Belief<I: Isa> {
    pub mean: V<I>,
    pub variance: V<I>,
}

/// One factor's step to the next site.
pub(crate) struct Transition<I: Isa> {
    pub next: Belief<I>,
    pub slope: V<I>,
    pub innovation: V<I>,
}

impl<I: Isa> Transition<I> {
    /// From the belief about the signal, in which the factor's mean is `latent`. With a leverage
    /// and its observation, that one's shock is part of the innovation, and is linearised.
    #[inline(always)]
    pub fn new(
        law: &Law,
        factor: &Factor,
        leverage: Option<(Block, V<I>)>,
        latent: V<I>,
        signal: Belief<I>,
    ) -> Self {
        let (mut slope, mut innovation) =
            (factor.coefficient.load::<I>(), factor.innovation.load());
        let mut mean = latent * slope;
        if let Some((leverage, y)) = leverage {
            let (own, shared) = factor.loadings::<I>(leverage);
            let shock = law.shock(y, signal.variance.mul_add(-0.25, signal.mean));
            let push = (shared * shock).clamp(-LONGEST_PUSH, LONGEST_PUSH);
            (mean, slope, innovation) = (mean + push, push.mul_add(-0.5, slope), own * own);
        }
        let variance = (slope * slope).mul_add(signal.variance, innovation);
        Self { next: Belief { mean, variance }, slope, innovation }
    }
}

/// Where the reference point's posterior peaks. Nearby parameter values start from it, so that
/// each needs a single evaluation of the density.
#[derive(Clone, Copy)]
pub(crate) struct Peak<I: Isa> {
    mode: V<I>,
    prior_mean: V<I>,
    /// How far the mode follows the prior mean.
    shrinkage: V<I>,
}

impl<I: Isa> Peak<I> {
    /// Only the commonest law is inlined. Copies of every law in every filter would take the
    /// compiler many minutes, and save little.
    #[inline(always)]
    pub fn find(law: &Law, y: V<I>, trials: V<I>, prior: Belief<I>) -> Self {
        match law {
            Law::Volatility(law) => Self::search(law, y, trials, prior),
            _ => Self::call_search(law.guide().unwrap_or(law), y, trials, prior),
        }
    }

    #[inline(never)]
    fn call_search(law: &Law, y: V<I>, trials: V<I>, prior: Belief<I>) -> Self {
        I::enter(
            #[inline(always)]
            move || Self::search(law, y, trials, prior),
        )
    }

    #[inline(never)]
    fn call_expand(law: &Law, y: V<I>, trials: V<I>, x: V<I>) -> Expansion<I> {
        I::enter(
            #[inline(always)]
            move || law.expand_rest(&law.site(y, trials), x),
        )
    }

    #[inline(always)]
    fn search(law: &impl Density, y: V<I>, trials: V<I>, prior: Belief<I>) -> Self {
        let (mut mode, mut shrinkage) = (prior.mean, V::splat(1.0));
        if law.noise().is_some() {
            return Self { mode, prior_mean: mode, shrinkage };
        }
        let site = law.site(y, trials);
        if law.is_peaked() {
            let sharpness = -law.expand_rest(&site, site.origin).second * prior.variance;
            mode = site.origin + (mode - site.origin) / (sharpness + 1.0);
        }
        let mut moving = V::splat(1.0);
        for _ in 0..MOST_STEPS {
            let at = law.expand_rest(&site, mode);
            let shrink = (-at.second).mul_add(prior.variance, 1.0).max(LEAST_SHARPENING).recip();
            let step = at.first.mul_add(prior.variance, prior.mean - mode) * shrink;
            // A finished lane stands still, so that it does not depend on slower neighbours.
            mode = moving.if_less(0.5, mode, mode + step.clamp(-LONGEST_STEP, LONGEST_STEP));
            shrinkage = moving.if_less(0.5, shrinkage, shrink);
            moving = V::splat(SHORT_STEP).if_less(step.abs(), moving, 0.0);
            if moving.largest() == 0.0 {
                break;
            }
        }
        Self { mode, prior_mean: prior.mean, shrinkage }
    }

    /// The first half of the update. A filter with several points runs each half for all of them
    /// in turn: short, independent pieces overlap in the processor where long ones would not.
    #[inline(always)]
    pub fn expand(&self, law: &Law, y: V<I>, trials: V<I>, prior: Belief<I>) -> Local<I> {
        let start = self.shrinkage.mul_add(prior.mean - self.prior_mean, self.mode);
        let at = match law {
            Law::Volatility(law) => law.expand_rest(&law.site(y, trials), start),
            _ => Self::call_expand(law.guide().unwrap_or(law), y, trials, start),
        };
        let sharpening = (-at.second).mul_add(prior.variance, 1.0).max(LEAST_SHARPENING);
        let force = (prior.mean - start) / prior.variance;
        Local { prior, start, at, sharpening, force }
    }

    /// The log predictive density of `y`, and the posterior's mean and variance.
    #[inline(always)]
    pub fn update(&self, law: &Law, y: V<I>, trials: V<I>, prior: Belief<I>) -> (V<I>, Belief<I>) {
        if let Some(noise) = law.noise() {
            return kalman(noise, y, prior);
        }
        let local = self.expand(law, y, trials, prior);
        let (log_density, posterior) = local.finish(law, y, trials);
        (local.log_scale() + log_density, posterior)
    }
}

#[inline(always)]
fn blend<I: Isa>(share: V<I>, from: V<I>, to: V<I>) -> V<I> {
    share.if_less(f32::MIN_POSITIVE, from, share.mul_add(to - from, from))
}

#[inline(always)]
pub(crate) fn kalman<I: Isa>(noise: Block, y: V<I>, prior: Belief<I>) -> (V<I>, Belief<I>) {
    let total = prior.variance + noise;
    let (error, inverse) = (y - prior.mean, total.recip());
    let gain = prior.variance * inverse;
    let log_density = (error * error).mul_add(inverse, total.ln()) * -0.5;
    (log_density, Belief { mean: gain.mul_add(error, prior.mean), variance: gain * noise })
}

/// The log density's expansion near the posterior's mode.
#[derive(Clone, Copy)]
pub(crate) struct Local<I: Isa> {
    pub prior: Belief<I>,
    start: V<I>,
    at: Expansion<I>,
    /// The posterior's precision over the prior's.
    sharpening: V<I>,
    /// The slope of the prior's log density.
    force: V<I>,
}

impl<I: Isa> Local<I> {
    /// The part of the log predictive density that `finish` leaves out.
    #[inline(always)]
    pub fn log_scale(&self) -> V<I> {
        self.sharpening.ln() * -0.5
    }

    /// The size of the corrections to Laplace's method. A belief of variance over 1 counts too:
    /// its tail can reach a bend that the derivatives at its peak do not show.
    #[inline(always)]
    fn strain(&self) -> V<I> {
        let v = self.prior.variance / self.sharpening;
        let corrections = (self.at.third * self.at.third).mul_add(v, self.at.fourth.abs()) * v * v;
        corrections.max(v * MILD_STRAIN)
    }

    /// The rest of the log predictive density, and the posterior.
    #[inline(always)]
    pub fn finish(&self, law: &Law, y: V<I>, trials: V<I>) -> (V<I>, Belief<I>) {
        let (mut log_density, mut peaked) = self.laplace();
        // Small counts leave a wide prior wide. A gradual change of method keeps the result smooth.
        if law.is_peaked() || law.guide().is_some() {
            let share = match law.guide() {
                Some(_) => V::splat(1.0),
                None => (self.strain() * (1.0 / MILD_STRAIN) - 1.0).clamp(0.0, 1.0),
            };
            if share.largest() > 0.0 {
                let log_scale = self.log_scale();
                let (whole, fine) = quadrature::refine(
                    law,
                    (y, trials),
                    self.prior,
                    (log_density + log_scale, peaked),
                );
                log_density = blend(share, log_density, whole - log_scale);
                peaked = Belief {
                    mean: blend(share, peaked.mean, fine.mean),
                    variance: blend(share, peaked.variance, fine.variance),
                };
            }
        }
        let Some(flat) = law.flat_part(y) else { return (log_density, peaked) };
        // The flat part leaves the prior as it is, so the posterior is a mixture of two normals.
        let (log_scale, prior) = (self.log_scale(), self.prior);
        let total = (log_density + log_scale).min(0.0).exp() + flat;
        let (share, gap) = (flat / total, prior.mean - peaked.mean);
        let spread = (-share + 1.0).mul_add(gap * gap, prior.variance - peaked.variance);
        let mixed = Belief {
            mean: share.mul_add(gap, peaked.mean),
            variance: share.mul_add(spread, peaked.variance),
        };
        (flat.if_less(f32::MIN_POSITIVE, log_density, total.ln() - log_scale), mixed)
    }

    /// Laplace's method with its third- and fourth-order corrections, which comes close to
    /// matching the posterior's moments. The corrections are capped, as their series diverges
    /// when the prior is very wide.
    #[inline(always)]
    fn laplace(&self) -> (V<I>, Belief<I>) {
        let Self { prior, start, at, force, .. } = *self;
        let v = prior.variance / self.sharpening;
        let gradient = at.first + force;
        let step = (gradient * v).clamp(-LONGEST_STEP, LONGEST_STEP);
        let skew = (at.third * v).clamp(-1.0, 1.0);
        let (skew_squared, flat) =
            ((skew * skew * v).min(1.5), (at.fourth * v * v).clamp(-2.0, 2.0));

        let laplace = skew.mul_add(step, gradient.mul_add(step, force * (start - prior.mean)));
        let correction = skew_squared.mul_add(5.0 / 24.0, flat.mul_add(0.125, at.value));
        let mean = (skew * 0.5).mul_add(step.mul_add(step, v.min(4.0)), start + step);
        let widening = skew.mul_add(step, flat.mul_add(0.5, skew_squared + 1.0));
        let variance = (v * widening.max(0.5)).min(prior.variance);
        (laplace.mul_add(0.5, correction), Belief { mean, variance })
    }
}
