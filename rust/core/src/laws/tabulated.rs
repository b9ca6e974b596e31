//! A user's law, known by its density on a grid.

use super::density::{Density, Stretch};
use crate::columns::Lanes;
use crate::density_tables::DensityTables;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, Error, Result};
use std::sync::Arc;

pub(crate) struct Tabulated {
    tables: Arc<DensityTables>,
    /// Which of the tables each lane reads, and the spacing of its grid.
    table: Block,
    spacing: Block,
}

impl Tabulated {
    pub fn new(parameters: Lanes) -> Result<Self> {
        Ok(Self {
            tables: parameters.columns.tables.clone().ok_or(Error::Missing("tables"))?,
            table: parameters.scalar("table")?,
            spacing: parameters.scalar("spacing")?,
        })
    }
}

impl Density for Tabulated {
    /// `origin` holds the place of the observation's nodes in the tables.
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, _: V<I>) -> Site<I> {
        Site { origin: self.tables.rows(self.table.load(), y), ..Site::zero() }
    }

    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        self.tables.expand(site.origin, self.spacing.load(), x)
    }

    /// Leaves the signal, from which the user's own sampler draws.
    fn draw(&self, _: &mut Streams, _: Stretch) {}
}
