//! What is known about the sites, and the layout of a row of parameters.

use crate::batch::Group;
use crate::lanes::{Isa, V};
use crate::{Block, Result, ensure};
use ndarray::{Array2, ArrayView2};

/// The sites (time points, locations or cluster members) of a data set.
#[derive(Clone)]
pub struct Design {
    pub(crate) observed: Vec<bool>,
    covariates: Vec<f32>,
    slopes: usize,
    offset: Vec<f32>,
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
    pub(crate) fn trials(&self, site: usize) -> f32 {
        self.trials.get(site).copied().unwrap_or(1.0)
    }

    /// The mean of the signal (the latent value plus the linear predictor) at `site`.
    #[inline(always)]
    pub(crate) fn mean<I: Isa>(&self, point: &Point, site: usize) -> V<I> {
        let mut mean = point.level.load::<I>();
        if let Some(&offset) = self.offset.get(site) {
            mean += offset;
        }
        for (k, slope) in point.slopes.iter().enumerate() {
            mean = slope.load::<I>().mul_add(self.covariates[site * self.slopes + k], mean);
        }
        mean
    }

    /// Checks that `rows` have room for `process` values after the common ones.
    pub(crate) fn check(&self, rows: ArrayView2<f64>, process: usize) -> Result<()> {
        ensure(rows.ncols() == COMMON + self.slopes + process, "the length of a parameter row")
    }

    pub(crate) fn process_columns<'a>(&self, rows: ArrayView2<'a, f64>) -> ArrayView2<'a, f64> {
        rows.split_at(ndarray::Axis(1), (COMMON + self.slopes).min(rows.ncols())).1
    }
}

const COMMON: usize = 4;

/// Parameters in lanes, from rows `[level, shape, constant, leverage, slopes.., process..]`.
#[derive(Clone)]
pub struct Point {
    pub(crate) level: Block,
    /// The law's own parameter.
    pub(crate) shape: Block,
    /// The part of the law's log density that depends on `shape` alone.
    pub(crate) constant: Block,
    pub(crate) leverage: Block,
    pub(crate) slopes: Vec<Block>,
    pub(crate) process: Vec<Block>,
}

impl Point {
    pub(crate) fn new(design: &Design, rows: ArrayView2<f64>, group: Group) -> Self {
        let column = |k: usize| Block::from_fn(|lane| rows[[group.row(lane), k]] as f32);
        let process = COMMON + design.slopes;
        Self {
            level: column(0),
            shape: column(1),
            constant: column(2),
            leverage: column(3),
            slopes: (COMMON..process).map(column).collect(),
            process: (process..rows.ncols()).map(column).collect(),
        }
    }

    /// Each row as a point of its own, the same in every lane.
    pub(crate) fn each(design: &Design, rows: ArrayView2<f64>) -> Vec<Self> {
        (0..rows.nrows()).map(|row| Self::new(design, rows, Group::single(row))).collect()
    }

    pub(crate) fn has_leverage(&self) -> bool {
        self.leverage != Block::ZERO
    }
}
