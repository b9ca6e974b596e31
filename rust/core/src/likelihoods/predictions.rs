//! What the filters say of each observation before they see it.

use super::grid::{Grid, LIKELIHOOD};
use super::nodes::Rule;
use super::observed::Observed;
use crate::batch::{Context, Group, by_groups};
use crate::parameters::Parameters;
use crate::processes::autoregressive::factors;
use crate::statistics::{Filter, Predictions, Window};
use crate::{Block, LANES, Result, ensure};
use ndarray::Array2;

/// The grid takes over from the normal filter this many sites before it must predict. By then it has
/// forgotten that filter's error, or the state is so steady that there was none.
const LEAD: usize = 256;

impl Observed {
    /// For each row, and each site from `first` on: the log density of its observation and, with
    /// `beliefs`, the first four cumulants of its state. Both are given the earlier sites only.
    pub fn grid_predictions(
        &self,
        context: &Context,
        rows: &Parameters,
        first: usize,
        beliefs: bool,
    ) -> Result<Array2<f64>> {
        ensure(first < self.values.len(), "a site to predict")?;
        let (width, rule) = (if beliefs { 5 } else { 1 }, Rule { whole: true, ..LIKELIHOOD });
        by_groups(context, rows.rows(), width * (self.values.len() - first), |group, out| {
            let point = self.one_factor(rows, group)?;
            let mut grid = Grid::new(self, &point, context.level, rule, first.saturating_sub(LEAD));
            (grid.site..first).for_each(|_| _ = grid.step());
            for out in out.chunks_mut(width).take_while(|_| !context.cancelled()) {
                let served = grid.nodes;
                let own =
                    beliefs.then(|| dispatch!(context.level, I => grid.mixture.cumulants::<I>()));
                out[0] = grid.step();
                let normal = grid.moments().predicted;
                let normal = [normal.mean, normal.variance, Block::ZERO, Block::ZERO];
                for ((column, own), normal) in
                    out[1..].iter_mut().zip(own.iter().flatten()).zip(normal)
                {
                    for lane in 0..LANES {
                        let exact = served.is_none_or(|nodes| nodes.serves(lane));
                        column[lane] = if exact { own.0[lane] } else { normal.0[lane] }.into();
                    }
                }
            }
            Ok(())
        })
    }

    /// As `grid_predictions`, by [`Filter`], whose state takes the place of the cumulants.
    pub fn filter_predictions(
        &self,
        context: &Context,
        rows: &Parameters,
        first: usize,
        beliefs: bool,
    ) -> Result<Array2<f64>> {
        let n = self.values.len();
        ensure(first < n && rows.rows() > 0, "a row, and a site to predict")?;
        let filter = |group| -> Result<Filter> {
            Ok(Filter::at(self.design.clone(), vec![rows.point(&self.design, group, factors)?]))
        };
        let width = 1 + usize::from(beliefs) * filter(Group::single(0))?.first_states().len();
        by_groups(context, rows.rows(), width * (n - first), |group, out| {
            let filter = filter(group)?;
            let (mut states, mut sums) = (filter.first_states(), Predictions::new(1, true));
            for site in (0..n).take_while(|_| !context.cancelled()) {
                let mut own = site.checked_sub(first).map(|k| &mut out[k * width..][..width]);
                for (column, state) in own.iter_mut().flat_map(|own| &mut own[1..]).zip(&states) {
                    *column = state.0.map(f64::from);
                }
                let (values, mut totals) = ([Block::splat(self.values[site])], [[0.0; LANES]; 2]);
                let window = Window { values: &values, base: site, fresh: site..site + 1 };
                filter.advance(context, &window, &mut states, &mut sums);
                sums.drain_into(&mut totals);
                if let Some(own) = own {
                    own[0] = totals[0];
                }
            }
            Ok(())
        })
    }
}
