//! Builds kernels from the dataclasses of `mcsabc._base.kernels`.

use crate::pool::invalid;
use mcsabc_core::cells::Cells;
use mcsabc_core::columns::Columns;
use mcsabc_core::density_tables::DensityTables;
use mcsabc_core::design::Design;
use mcsabc_core::likelihoods::ObservedTuples;
use mcsabc_core::parameters::Parameters;
use mcsabc_core::statistics::*;
use ndarray::{Array, Axis, Dimension};
use numpy::{Element, PyReadonlyArray, PyReadonlyArray3, PyReadonlyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::Arc;

type Object<'py> = Bound<'py, PyAny>;

fn array<T: Element + Clone, D: Dimension>(object: &Object, name: &str) -> PyResult<Array<T, D>> {
    Ok(object.getattr(name)?.extract::<PyReadonlyArray<T, D>>()?.as_array().to_owned())
}

pub fn vector<T: Element + Clone>(object: &Object, name: &str) -> PyResult<Vec<T>> {
    Ok(array::<T, ndarray::Ix1>(object, name)?.to_vec())
}

fn each<'py, T>(
    objects: &Object<'py>,
    build: impl Fn(&Object<'py>) -> PyResult<T>,
) -> PyResult<Vec<T>> {
    objects.try_iter()?.map(|object| build(&object?)).collect()
}

pub fn design(object: &Object) -> PyResult<Arc<Design>> {
    let (observed, covariates) = (vector(object, "observed")?, array(object, "covariates")?);
    let design =
        Design::new(observed, covariates, vector(object, "offset")?, vector(object, "trials")?);
    design.map(Arc::new).map_err(invalid)
}

fn cells(object: &Object) -> PyResult<Cells> {
    let (centre, count) =
        (object.getattr("centre")?.extract()?, object.getattr("count")?.extract()?);
    Cells::new(centre, vector(object, "by_key")?, count).map_err(invalid)
}

fn density_tables(object: &Object) -> PyResult<Arc<DensityTables>> {
    let (cells, spacings) = (cells(&object.getattr("cells")?)?, vector(object, "spacings")?);
    let densities: PyReadonlyArray3<f64> = object.getattr("densities")?.extract()?;
    DensityTables::new(cells, densities.as_array(), &spacings).map(Arc::new).map_err(invalid)
}

/// From a dict of arrays, in which a vector stands for one column.
fn columns(object: &Object) -> PyResult<Columns> {
    let given: Vec<(String, PyReadonlyArrayDyn<f64>)> =
        each(&object.call_method0("items")?, |item| item.extract())?;
    let mut columns = Columns::default();
    for (name, values) in given {
        let values = values.as_array();
        let matrix = if values.ndim() == 1 { values.insert_axis(Axis(1)) } else { values };
        let matrix =
            matrix.into_dimensionality().map_err(|_| PyValueError::new_err(name.clone()))?;
        columns.values.insert(name, matrix.to_owned());
    }
    Ok(columns)
}

pub fn parameters(object: &Object) -> PyResult<Parameters> {
    let law = object.getattr("law")?;
    let (name, tables) = (law.getattr("name")?.extract::<String>()?, law.getattr("tables")?);
    let tables = (!tables.is_none()).then(|| density_tables(&tables)).transpose()?;
    let law = Columns { tables, ..columns(&law.getattr("values")?)? };
    let [signal, process] = ["signal", "process"].map(|part| columns(&object.getattr(part)?));
    Parameters::new(signal?, &name, law, process?).map_err(invalid)
}

pub fn neighbourhoods(object: &Object, design: &Design) -> PyResult<Arc<Neighbourhoods>> {
    let (members, entries) = (vector(object, "members")?, vector(object, "entries")?);
    let sets = Neighbourhoods::new(design.sites(), &vector(object, "sizes")?, members, entries);
    sets.map(Arc::new).map_err(invalid)
}

pub fn observed_tuples(objects: &Object) -> PyResult<Vec<ObservedTuples>> {
    each(objects, |object| {
        Ok(ObservedTuples {
            sites: array(object, "sites")?,
            values: array(object, "values")?,
            counts: vector(object, "counts")?,
            normals: array(object, "normals")?,
            log_weights: vector(object, "log_weights")?,
        })
    })
}

fn latent_sample(object: &Object) -> PyResult<LatentSample> {
    Ok(LatentSample {
        tuples: array(object, "tuples")?,
        draws: array(object, "draws")?,
        log_weights: vector(object, "log_weights")?,
        gradients: array(object, "gradients")?,
    })
}

fn terms(object: &Object, name: &str) -> PyResult<Terms> {
    let object = object.getattr(name)?;
    Terms::new(
        &vector(&object, "earlier")?,
        &vector(&object, "later")?,
        array(&object, "coefficients")?,
    )
    .map_err(invalid)
}

fn boxed(statistic: mcsabc_core::Result<impl Statistic + 'static>) -> PyResult<Box<dyn Statistic>> {
    Ok(Box::new(statistic.map_err(invalid)?))
}

fn statistic(object: &Object, design: Arc<Design>) -> PyResult<Box<dyn Statistic>> {
    let rows = || parameters(&object.getattr("parameters")?);
    match object.get_type().name()?.to_cow()?.as_ref() {
        "Features" => {
            let [centre, scale] =
                ["centre", "scale"].map(|name| object.getattr(name)?.extract::<f32>());
            let folded = object.getattr("folded")?.extract()?;
            boxed(Ok(Features { design, centre: centre?, scale: scale?, folded }))
        }
        "Filter" => boxed(Filter::new(design, &rows()?)),
        "NeighbourFilter" => {
            let sets = neighbourhoods(&object.getattr("sets")?, &design)?;
            boxed(NeighbourFilter::new(design, sets, &rows()?))
        }
        "Direct" => {
            let samples = each(&object.getattr("samples")?, latent_sample)?;
            boxed(Direct::new(design, &rows()?, samples))
        }
        "Quadratic" => {
            let [a, b, c, d] =
                ["residuals", "squares", "differences", "clusters"].map(|name| terms(object, name));
            boxed(Quadratic::new(design, vector(object, "centre")?, [a?, b?, c?, d?]))
        }
        "Tables" => {
            let given: Vec<(usize, usize, PyReadonlyArray3<f32>)> =
                object.getattr("tables")?.extract()?;
            let tables = given.iter().map(|(lag, first_output, scores)| LagTable {
                lag: *lag,
                first_output: *first_output,
                scores: scores.as_array(),
            });
            boxed(Tables::new(
                design,
                cells(&object.getattr("cells")?)?,
                &tables.collect::<Vec<_>>(),
            ))
        }
        other => Err(PyValueError::new_err(format!("no statistic is called {other}"))),
    }
}

pub fn statistics(objects: &Object, design: &Arc<Design>) -> PyResult<Vec<Box<dyn Statistic>>> {
    each(objects, |object| statistic(object, design.clone()))
}
