//! What the filters believe of the state before each observation, for forecasts and backtests.

use super::grid::{History, SPACING};
use super::observed::Observed;
use crate::batch::{Context, Group, by_groups};
use crate::parameters::Parameters;
use crate::processes::autoregressive::factors;
use crate::statistics::{Filter, Predictions, Window};
use crate::{Block, LANES, Result, ensure};
use ndarray::Array2;
use rayon::prelude::*;

/// An observation's log density, and four cumulants of the state before it.
const WIDTH: usize = 5;

impl Observed {
    /// For each row, and each site from `first` on: the log density of its observation and the
    /// first four cumulants of its state, both given the earlier sites only. NaN where no grid
    /// serves.
    pub fn grid_predictions(
        &self,
        context: &Context,
        rows: &Parameters,
        first: usize,
    ) -> Result<Array2<f64>> {
        ensure(first < self.values.len(), "a site to predict")?;
        let width = WIDTH * (self.values.len() - first);
        let mut table = vec![f64::NAN; rows.rows() * width];
        table.par_chunks_mut(width).enumerate().try_for_each(|(row, out)| {
            let (point, mut history) = (self.single(rows, row)?, History::predicting());
            self.filtered(context, &point, (SPACING, 0.0), Some(&mut history));
            let predicted = history.predicted.unwrap_or_default();
            for (site, out) in (first..predicted.len()).zip(out.chunks_mut(WIDTH)) {
                let before = site.checked_sub(1).map_or(0.0, |k| history.totals[k]);
                out[0] = history.totals.get(site).map_or(f64::NEG_INFINITY, |sum| sum - before);
                out[1..].copy_from_slice(&predicted[site]);
            }
            Ok(())
        })?;
        Ok(Array2::from_shape_vec((rows.rows(), width), table).expect("sized above"))
    }

    /// As `grid_predictions`, by [`Filter`], whose state takes the place of the cumulants.
    pub fn filter_predictions(
        &self,
        context: &Context,
        rows: &Parameters,
        first: usize,
    ) -> Result<Array2<f64>> {
        let n = self.values.len();
        ensure(first < n && rows.rows() > 0, "a row, and a site to predict")?;
        let filter = |group| -> Result<Filter> {
            Ok(Filter::at(self.design.clone(), vec![rows.point(&self.design, group, factors)?]))
        };
        let width = 1 + filter(Group::single(0))?.first_states().len();
        by_groups(context, rows.rows(), width * (n - first), |group, out| {
            let filter = filter(group)?;
            let (mut states, mut sums) = (filter.first_states(), Predictions::new(1, true));
            for site in (0..n).take_while(|_| !context.cancelled()) {
                let place = site.checked_sub(first).map(|k| k * width);
                if let Some(place) = place {
                    for (column, state) in out[place + 1..].iter_mut().zip(&states) {
                        *column = state.0.map(f64::from);
                    }
                }
                let (values, mut totals) = ([Block::splat(self.values[site])], [[0.0; LANES]; 2]);
                let window = Window { values: &values, base: site, fresh: site..site + 1 };
                filter.advance(context, &window, &mut states, &mut sums);
                sums.drain_into(&mut totals);
                if let Some(place) = place {
                    out[place] = totals[0];
                }
            }
            Ok(())
        })
    }
}
