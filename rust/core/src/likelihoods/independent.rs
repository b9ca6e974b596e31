//! The density of observations that are independent given their signals. Lanes run across sites.

use super::Observed;
use crate::batch::Group;
use crate::expansion::Site;
use crate::lanes::{Block, V};
use crate::laws::{Density, Law};
use crate::parameters::Parameters;
use crate::{LANES, Level, Result, ensure};

/// For one value of the law's parameters.
pub struct Independent {
    level: Level,
    law: Law,
    sites: Vec<[Block; 6]>,
}

impl Independent {
    pub fn new(level: Level, observed: &Observed, rows: &Parameters, row: usize) -> Result<Self> {
        ensure(row < rows.rows(), "parameters for that row")?;
        let (design, n) = (&observed.design, observed.values.len());
        let law = rows.point(design, Group::single(row), |_| Ok(()))?.law;
        let mut sites = Vec::with_capacity(n.div_ceil(LANES));
        dispatch!(level, I => {
            for first in (0..n).step_by(LANES) {
                let site = |lane: usize| (first + lane).min(n - 1);
                let y = Block::from_fn(|lane| observed.values[site(lane)]);
                let trials = Block::from_fn(|lane| design.trials_at(site(lane)));
                sites.push(law.site::<I>(y.load(), trials.load()).blocks());
            }
        });
        Ok(Self { level, law, sites })
    }

    /// The sum of the log densities. Each signal is replaced by the derivative there.
    pub fn log_density(&self, signals: &mut [f64]) -> f64 {
        let mut totals = [0.0; LANES];
        dispatch!(self.level, I => {
            for (site, part) in self.sites.iter().zip(signals.chunks_mut(LANES)) {
                let mut x = Block::ZERO;
                for lane in 0..part.len() {
                    x.0[lane] = part[lane] as f32;
                }
                let at = self.law.expand(&Site::load(site), V::<I>::from(x));
                let (values, slopes) = (at.value.block(), at.first.block());
                for lane in 0..part.len() {
                    totals[lane] += f64::from(values.0[lane]);
                    part[lane] = f64::from(slopes.0[lane]);
                }
            }
        });
        totals.iter().sum()
    }
}
