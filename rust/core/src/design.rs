//! What is known about the sites.

use crate::lanes::{Isa, V};
use crate::{Result, ensure};
use ndarray::Array2;

/// The sites (time points, locations or cluster members) of a data set.
#[derive(Clone)]
pub struct Design {
    pub(crate) observed: Vec<bool>,
    covariates: Vec<f32>,
    slopes: usize,
    pub(crate) offset: Vec<f32>,
    trials: Vec<f32>,
}

impl Design {
    /// `offset` and `trials` may be empty. No statistic reads a site that is not `observed`.
    pub fn new(
        observed: Vec<bool>,
        covariates: Array2<f32>,
        offset: Vec<f32>,
        trials: Vec<f32>,
    ) -> Result<Self> {
        let n = observed.len();
        ensure(n > 0 && covariates.nrows() == n, "one row of covariates for each site")?;
        ensure([0, n].contains(&offset.len()), "one offset for each site")?;
        ensure([0, n].contains(&trials.len()), "one count of trials for each site")?;
        let slopes = covariates.ncols();
        let covariates = covariates.iter().copied().collect();
        Ok(Self { observed, covariates, slopes, offset, trials })
    }

    /// `n` sites, all observed and alike.
    pub fn plain(n: usize) -> Result<Self> {
        Self::new(vec![true; n], Array2::zeros((n, 0)), vec![], vec![])
    }

    pub fn sites(&self) -> usize {
        self.observed.len()
    }

    pub(crate) fn slopes(&self) -> usize {
        self.slopes
    }

    #[inline(always)]
    pub(crate) fn covariates(&self, site: usize) -> &[f32] {
        &self.covariates[site * self.slopes..][..self.slopes]
    }

    #[inline(always)]
    pub(crate) fn trials_at(&self, site: usize) -> f32 {
        self.trials.get(site).copied().unwrap_or(1.0)
    }

    #[inline(always)]
    pub(crate) fn trials<I: Isa>(&self, site: usize) -> V<I> {
        V::splat(self.trials_at(site))
    }
}
