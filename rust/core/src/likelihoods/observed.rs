//! One data set with its design.

use crate::batch::Group;
use crate::design::Design;
use crate::lanes::{Isa, V};
use crate::laws::Density;
use crate::parameters::{Parameters, Point};
use crate::{Block, LANES, Level, Result, ensure};
use ndarray::{Array3, ArrayView2};
use std::sync::Arc;

pub struct Observed {
    pub design: Arc<Design>,
    pub(super) values: Vec<f32>,
}

impl Observed {
    pub fn new(design: Arc<Design>, values: Vec<f32>) -> Result<Self> {
        ensure(values.len() == design.sites(), "one value for each site")?;
        Ok(Self { design, values })
    }

    /// The observation at `site` as the law of `point` sees it.
    #[inline(always)]
    pub(super) fn residual<I: Isa, P>(&self, point: &Point<P>, site: usize) -> V<I> {
        point.residual(&self.design, site, V::splat(self.values[site]))
    }

    /// The log density of each observation at each row of `signals`, and its first two
    /// derivatives, for the first of `rows`. A gap has zeros. Lanes run across sites.
    pub fn expand(
        &self,
        level: Level,
        rows: &Parameters,
        signals: ArrayView2<f64>,
    ) -> Result<Array3<f64>> {
        let (design, n) = (&self.design, self.values.len());
        ensure(signals.ncols() == n && rows.rows() > 0, "a row, and a signal for each site")?;
        let point = rows.point(design, Group::single(0), |_| Ok(()))?;
        let law = &point.law;
        let mut out = Array3::zeros((3, signals.nrows(), n));
        for first in (0..n).step_by(LANES) {
            let site = |lane: usize| (first + lane).min(n - 1);
            let trials = Block::from_fn(|lane| design.trials_at(site(lane)));
            dispatch!(level, I => {
                let mut y = Block::ZERO;
                for lane in 0..LANES {
                    y.0[lane] = self.residual::<I, _>(&point, site(lane)).first();
                }
                let density = law.site::<I>(y.load(), trials.load());
                for (row, signal) in signals.rows().into_iter().enumerate() {
                    let at = law.expand(&density, Block::from_fn(|lane| signal[site(lane)] as f32).load());
                    for (order, part) in [at.value.block(), at.first.block(), at.second.block()].iter().enumerate() {
                        for site in (first..n.min(first + LANES)).filter(|&site| design.observed[site]) {
                            out[[order, row, site]] = f64::from(part.0[site - first]);
                        }
                    }
                }
            });
        }
        Ok(out)
    }
}
