//! Parameter values by name, with one row for each member of a batch.

use crate::batch::Group;
use crate::density_tables::DensityTables;
use crate::{Block, Error, Result};
use ndarray::{Array2, ArrayView1};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A vector parameter, such as the coefficients of several factors, has several columns.
#[derive(Clone, Default)]
pub struct Columns {
    pub values: BTreeMap<String, Array2<f64>>,
    /// What a tabulated law looks up.
    pub tables: Option<Arc<DensityTables>>,
}

/// The rows of one group.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<'a> {
    pub columns: &'a Columns,
    pub group: Group,
}

impl<'a> Lanes<'a> {
    /// Each lane's values in full precision.
    pub fn rows(self, name: &'static str) -> Result<impl Fn(usize) -> ArrayView1<'a, f64>> {
        let values = self.columns.values.get(name).ok_or(Error::Missing(name))?;
        Ok(move |lane| values.row(self.group.row(lane)))
    }

    /// A function of a scalar parameter, taken before rounding to single precision.
    pub fn map(self, name: &'static str, function: impl Fn(f64) -> f64) -> Result<Block> {
        let row = self.rows(name)?;
        row(0).first().ok_or(Error::Missing(name))?;
        Ok(Block::from_fn(|lane| function(row(lane)[0]) as f32))
    }

    pub fn scalar(self, name: &'static str) -> Result<Block> {
        self.map(name, |value| value)
    }

    pub fn vector(self, name: &'static str) -> Result<Vec<Block>> {
        let rows: [_; crate::LANES] = std::array::from_fn(self.rows(name)?);
        Ok((0..rows[0].len()).map(|k| Block::from_fn(|lane| rows[lane][k] as f32)).collect())
    }
}
