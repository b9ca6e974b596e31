//! `y = exp(x / 2) e`, with `e` Fernandez and Steel's (1998) skewed t, standardised.
//!
//! `z = mean + sd e` is a t of unit variance, stretched by `skew` above zero and by `1 / skew`
//! below. The shock behind `y` is the normal score of `e`.

use super::Law;
use super::density::{Density, Stretch};
use super::normal_scores::{normal_of, square_of, upper_quantile, upper_tail};
use super::student_volatility::StudentVolatility;
use crate::columns::Lanes;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, Result};

pub(crate) struct SkewVolatility {
    /// The symmetric t.
    pub(super) guide: Box<Law>,
    nu: Block,
    constant: Block,
    mean: Block,
    sd: Block,
    /// Below zero and above: what turns `z` into `t / sqrt(nu)`, and twice the side's probability.
    slopes: [Block; 2],
    shares: [Block; 2],
}

impl SkewVolatility {
    pub fn new(parameters: Lanes) -> Result<Self> {
        let guide = StudentVolatility::new(parameters)?;
        let StudentVolatility { nu, constant } = guide;
        let (skew, sd) = (parameters.scalar("skew")?.0, parameters.scalar("sd")?);
        let stretches = [skew.map(f32::recip), skew];
        let total = |k: usize| skew[k] + skew[k].recip();
        Ok(Self {
            guide: Box::new(Law::StudentVolatility(guide)),
            nu,
            constant: Block::from_fn(|k| constant.0[k] + (2.0 * sd.0[k] / total(k)).ln()),
            mean: parameters.scalar("mean")?,
            sd,
            slopes: stretches.map(|by| Block::from_fn(|k| 1.0 / (by[k] * (nu.0[k] - 2.0).sqrt()))),
            shares: stretches.map(|by| Block::from_fn(|k| 2.0 * by[k] / total(k))),
        })
    }

    /// `t / sqrt(nu)`, short of where its square would overflow.
    #[inline(always)]
    fn student<I: Isa>(&self, z: V<I>) -> V<I> {
        (z * z.if_less(0.0, self.slopes[0], self.slopes[1])).clamp(-1e18, 1e18)
    }

    /// Too long to be copied into every filter.
    #[inline(never)]
    fn normal_score<I: Isa>(&self, y: V<I>, x: V<I>) -> V<I> {
        I::enter(
            #[inline(always)]
            move || {
                let t = self.student((y * self.sd).mul_add((x * -0.5).exp(), self.mean));
                let share = t.if_less(0.0, self.shares[0], self.shares[1]);
                let score = upper_quantile(share * upper_tail(normal_of(self.nu.load(), t * t)));
                t.if_less(0.0, -score, score)
            },
        )
    }

    /// The `e` of this normal score.
    #[inline(always)]
    fn error<I: Isa>(&self, score: V<I>) -> V<I> {
        let (below, above) =
            (upper_tail(-score) / self.shares[0], upper_tail(score) / self.shares[1]);
        let size = square_of(self.nu.load(), upper_quantile(below.min(above))).sqrt();
        (below.if_less(above, -size / self.slopes[0], size / self.slopes[1]) - self.mean) / self.sd
    }
}

impl Density for SkewVolatility {
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, _: V<I>) -> Site<I> {
        Site { scale: y * self.sd, weight: self.nu.load::<I>().mul_add(0.5, 0.5), ..Site::zero() }
    }

    /// Filters take the higher derivatives from `guide`, so they are left out.
    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        let x = x.max(-60.0);
        let moving = site.scale * (x * -0.5).exp();
        let t = self.student(moving + self.mean);
        // The slope of `t` in `-x / 2`.
        let w = (moving * t.if_less(0.0, self.slopes[0], self.slopes[1])).clamp(-1e18, 1e18);
        let (rest, zero) = (t.mul_add(t, 1.0).recip(), V::splat(0.0));
        let pull = t * rest * w;
        Expansion {
            value: (-site.weight).mul_add((t * t).ln_1p(), x.mul_add(-0.5, self.constant)),
            first: site.weight.mul_add(pull, -0.5),
            second: site.weight * (w * rest * w).mul_add(rest.mul_add(2.0, -1.0), pull) * -0.5,
            third: zero,
            fourth: zero,
        }
    }

    fn kink(&self) -> Block {
        Block::from_fn(|k| {
            let [below, above] =
                self.slopes.map(|slope| (slope.0[k] * self.mean.0[k] / 2.0).powi(2));
            (self.nu.0[k] + 1.0) * (above - below).abs()
        })
    }

    fn draw(&self, streams: &mut Streams, stretch: Stretch) {
        dispatch!(streams.level, I => {
            for (value, shock) in stretch.values.iter_mut().zip(stretch.shocks) {
                *value = ((value.load::<I>() * 0.5).exp() * self.error(shock.load::<I>())).block();
            }
        })
    }

    fn uses_shocks(&self) -> bool {
        true
    }

    #[inline(always)]
    fn shock<I: Isa>(&self, y: V<I>, x: V<I>) -> V<I> {
        self.normal_score(y, x)
    }
}
