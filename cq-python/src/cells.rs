//! Python objects into values, and back.

use cq_engine::{Column, Interval, Time, Timestamp, Type, Value, Zone};
use cq_value::{Civil, bytes_of_text, text_of_bytes};
use pyo3::exceptions::{PyTypeError, PyUnicodeError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{
    PyBool, PyBytes, PyDate, PyDateTime, PyDelta, PyFloat, PyInt, PyString, PyTime, PyTuple,
    PyType, PyTzInfo,
};
use pyo3::{IntoPyObjectExt, intern};

/// A value, and the type of the object that it was. NULL has none.
pub(crate) struct Typed {
    pub(crate) value: Value,
    pub(crate) ty: Option<Type>,
}

const NULL: Typed = Typed { value: Value::Null, ty: None };

fn decimal_class(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    CLASS.import(py, "decimal", "Decimal")
}

fn uuid_class(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    CLASS.import(py, "uuid", "UUID")
}

fn typed(value: impl Into<Value>, ty: Type) -> Typed {
    Typed { value: value.into(), ty: Some(ty) }
}

/// What is no such value stays text. The engine refuses it if its column has a type.
fn spelled(text: &str, ty: Type) -> Typed {
    if ["nan", "snan", "nat"]
        .iter()
        .any(|missing| text.trim_start_matches('-').eq_ignore_ascii_case(missing))
    {
        return NULL;
    }
    let text = Value::from(text);
    typed(text.cast(ty).unwrap_or(text), ty)
}

/// It gives what the same cell of a frame would.
pub(crate) fn from_python(object: &Bound<'_, PyAny>) -> PyResult<Typed> {
    let py = object.py();
    if object.is_none() {
        return Ok(NULL);
    }
    // To Python a bool is an int, and a datetime a date. So the order matters.
    if let Ok(truth) = object.cast::<PyBool>() {
        return Ok(typed(truth.is_true(), Type::Boolean));
    }
    if object.is_instance_of::<PyInt>() {
        return integer(object);
    }
    if let Ok(text) = object.cast::<PyString>() {
        return Ok(typed(text.to_str()?, Type::Text));
    }
    if let Ok(float) = object.cast::<PyFloat>() {
        return Ok(if float.value().is_nan() { NULL } else { typed(float.value(), Type::Float) });
    }
    if object.is_instance(decimal_class(py)?)? {
        return Ok(spelled(object.str()?.to_str()?, Type::Numeric));
    }
    if let Some(moment) = of_time(object)? {
        return Ok(moment);
    }
    if let Ok(bytes) = object.cast::<PyBytes>() {
        return Ok(typed(text_of_bytes(bytes.as_bytes()), Type::Bytes));
    }
    if object.is_instance(uuid_class(py)?)? {
        return Ok(typed(object.str()?.to_str()?, Type::Uuid));
    }
    from_library(object)
}

/// The objects of the module `datetime`.
fn of_time(object: &Bound<'_, PyAny>) -> PyResult<Option<Typed>> {
    let py = object.py();
    if object.is_instance_of::<PyDelta>() {
        let part = |name: &str| object.getattr(name)?.extract::<i64>();
        let micros = (i128::from(part("days")?) * 86_400 + i128::from(part("seconds")?))
            * 1_000_000
            + i128::from(part("microseconds")?);
        let micros = i64::try_from(micros)
            .map_err(|_| PyTypeError::new_err("this timedelta is longer than any interval"))?;
        return Ok(Some(typed(Interval { micros, ..Interval::default() }, Type::Interval)));
    }
    let is_aware = || Ok::<_, PyErr>(!object.getattr(intern!(py, "tzinfo"))?.is_none());
    let ty = match () {
        () if object.is_instance_of::<PyDateTime>() && is_aware()? => Type::Instant(Zone::UTC),
        () if object.is_instance_of::<PyDateTime>() => Type::Timestamp,
        () if object.is_instance_of::<PyDate>() => Type::Date,
        () if object.is_instance_of::<PyTime>() && !is_aware()? => Type::Time,
        () => return Ok(None),
    };
    Ok(Some(spelled(object.call_method0(intern!(py, "isoformat"))?.extract()?, ty)))
}

/// Whether [`from_python`] has refused the object, and was not interrupted.
pub(crate) fn is_about_cell(py: Python<'_>, error: &PyErr) -> bool {
    error.is_instance_of::<PyTypeError>(py) || error.is_instance_of::<PyUnicodeError>(py)
}

fn integer(object: &Bound<'_, PyAny>) -> PyResult<Typed> {
    if let Ok(small) = object.extract::<i64>() {
        return Ok(typed(small, Type::Integer));
    }
    let large = object.py().get_type::<PyInt>().call1((object,))?;
    Ok(spelled(large.str()?.to_str()?, Type::BigInteger))
}

/// The scalars of NumPy and pandas, known without importing either.
fn from_library(object: &Bound<'_, PyAny>) -> PyResult<Typed> {
    let class = object.get_type();
    if class.name()? == "NAType" {
        return Ok(NULL);
    }
    if class.name()? == "Period" && class.module()?.to_str()?.starts_with("pandas") {
        return Ok(typed(object.str()?.to_str()?, Type::Text));
    }
    if class.module()? == "numpy" && object.getattr("ndim")?.extract::<usize>()? == 0 {
        match object.getattr("dtype")?.getattr("kind")?.extract()? {
            "b" => return Ok(typed(object.is_truthy()?, Type::Boolean)),
            "i" | "u" => return integer(object),
            "f" => return Ok(spelled(object.str()?.to_str()?, Type::Float)),
            "M" => return Ok(spelled(object.str()?.to_str()?, Type::Timestamp)),
            _ => {}
        }
    }
    Err(PyTypeError::new_err(format!(
        "a value is None, bool, int, float, Decimal, str, bytes, UUID, date, time, datetime or timedelta, not {}",
        class.name()?
    )))
}

fn to_python<'py>(py: Python<'py>, value: &Value, ty: Option<Type>) -> PyResult<Bound<'py, PyAny>> {
    match (value, ty) {
        (Value::Null, _) => Ok(py.None().into_bound(py)),
        (Value::Text(text), Some(Type::Uuid)) => uuid_class(py)?.call1((&**text,)),
        (Value::Text(text), Some(Type::Bytes)) if let Some(bytes) = bytes_of_text(text) => {
            Ok(PyBytes::new(py, &bytes).into_any())
        }
        (Value::Text(text), _) => text.into_bound_py_any(py),
        // What Python cannot hold, such as an infinity or an interval with months, is text.
        _ if !value.is_number() => to_time(py, value, ty)
            .map_or_else(|| value.display_as(ty).to_string().into_bound_py_any(py), Ok),
        (Value::Int(number), Some(Type::Boolean)) => (*number != 0).into_bound_py_any(py),
        (Value::Int(number), None | Some(Type::Integer | Type::BigInteger)) => {
            number.into_bound_py_any(py)
        }
        (_, Some(Type::Integer | Type::BigInteger)) => {
            py.get_type::<PyInt>().call1((value.to_string(),))
        }
        (_, Some(Type::Real | Type::Float)) => value.as_f64().into_bound_py_any(py),
        _ => decimal_class(py)?.call1((value.display_as(ty).to_string(),)),
    }
}

/// A time of day in Python's units.
struct Clock {
    hour: u8,
    minute: u8,
    second: u8,
    microsecond: u32,
}

impl Clock {
    fn new(time: Time) -> Option<Self> {
        let micros = u64::try_from(time.nanos() / 1000).ok()?;
        let seconds = micros / 1_000_000;
        Some(Self {
            hour: (seconds / 3600).try_into().ok()?,
            minute: (seconds / 60 % 60) as u8,
            second: (seconds % 60) as u8,
            microsecond: (micros % 1_000_000) as u32,
        })
    }
}

fn to_time<'py>(py: Python<'py>, value: &Value, ty: Option<Type>) -> Option<Bound<'py, PyAny>> {
    let datetime = |moment: &Timestamp, zone: Option<&Bound<'py, PyTzInfo>>| {
        let Civil { year, month, day } = moment.date().finite()?.civil();
        let Clock { hour, minute, second, microsecond } = Clock::new(moment.time())?;
        PyDateTime::new(
            py,
            year as i32,
            month as u8,
            day as u8,
            hour,
            minute,
            second,
            microsecond,
            zone,
        )
        .ok()
        .map(Bound::into_any)
    };
    match value {
        Value::Date(date) => {
            let Civil { year, month, day } = date.finite()?.civil();
            PyDate::new(py, year as i32, month as u8, day as u8).ok().map(Bound::into_any)
        }
        Value::Time(time) => {
            let Clock { hour, minute, second, microsecond } = Clock::new(*time)?;
            PyTime::new(py, hour, minute, second, microsecond, None).ok().map(Bound::into_any)
        }
        Value::Timestamp(moment) => datetime(moment, None),
        Value::Instant(moment) => {
            let utc = datetime(moment, Some(&PyTzInfo::utc(py).ok()?.to_owned()))?;
            match ty {
                Some(Type::Instant(zone))
                    if zone != Zone::UTC
                        && let Ok(zone) = PyTzInfo::timezone(py, zone.name()) =>
                {
                    utc.call_method1("astimezone", (zone,)).ok()
                }
                _ => Some(utc),
            }
        }
        Value::Interval(Interval { months: 0, days, micros }) => {
            let seconds = micros / 1_000_000;
            let days = days.checked_add((seconds / 86_400) as i32)?;
            PyDelta::new(py, days, (seconds % 86_400) as i32, (micros % 1_000_000) as i32, true)
                .ok()
                .map(Bound::into_any)
        }
        _ => None,
    }
}

pub(crate) fn tuple<'py>(
    py: Python<'py>,
    row: &[Value],
    columns: &[Column],
) -> PyResult<Bound<'py, PyTuple>> {
    let cells = row.iter().zip(columns).map(|(value, column)| to_python(py, value, column.ty()));
    PyTuple::new(py, cells.collect::<PyResult<Vec<_>>>()?)
}
