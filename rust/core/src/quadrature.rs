//! The update of a wide belief, for which Laplace's series diverges, by Gauss-Hermite quadrature.

use crate::lanes::{Isa, V};
use crate::laws::{Density, Law};
use crate::update::Belief;

/// The positive nodes of twelve, each with its log weight over the standard normal's density.
const NODES: [(f32, f32); 6] = [
    (0.444403, -1.0355),
    (1.340375, -1.019244),
    (2.259464, -0.983854),
    (3.22371, -0.9216099),
    (4.271826, -0.8123445),
    (5.500902, -0.5827193),
];
/// Nodes spread wider than the rough posterior, whose longer tail is the prior's.
const SPREAD: f32 = 1.15;

/// The log predictive density and the posterior, from rough ones that place the nodes.
#[inline(never)]
pub(crate) fn refine<I: Isa>(
    law: &Law,
    (y, trials): (V<I>, V<I>),
    prior: Belief<I>,
    (log_density, rough): (V<I>, Belief<I>),
) -> (V<I>, Belief<I>) {
    I::enter(
        #[inline(always)]
        move || {
            let (site, sd) = (law.site(y, trials), rough.variance.sqrt() * SPREAD);
            let half_precision = prior.variance.recip() * 0.5;
            let [mut total, mut first, mut second] = [V::<I>::splat(0.0); 3];
            for number in 0..2 * NODES.len() {
                let (node, log_weight) = NODES[number / 2];
                let z = if number % 2 == 0 { node } else { -node };
                // Not `x - prior.mean`, which rounds to zero at every node of a narrow belief.
                let (x, gap) = (sd.mul_add(z, rough.mean), sd.mul_add(z, rough.mean - prior.mean));
                let value = law.expand_rest(&site, x).value - log_density;
                let term = (-gap * half_precision).mul_add(gap, value + log_weight).exp();
                (total, first, second) =
                    (total + term, term.mul_add(z, first), term.mul_add(z * z, second));
            }
            let mean = first / total;
            let variance = (-mean).mul_add(mean, second / total).max(0.1) * sd * sd;
            let posterior = Belief {
                mean: sd.mul_add(mean, rough.mean),
                variance: variance.min(prior.variance),
            };
            ((total * sd / prior.variance.sqrt()).max(1e-30).ln() + log_density, posterior)
        },
    )
}
