//! Reads table declarations.

use cq_syntax::internal::find_name;
use cq_syntax::{Column, Error, ErrorKind, Mark, Type};
use sqlparser::ast::{
    self, AlterTableOperation, ColumnOption, CreateTable, CreateTableOptions, DataType, ObjectName,
    Spanned, SqlOption, Statement, TableConstraint,
};

use crate::source::Source;

#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub(crate) name: String,
    pub(crate) columns: Vec<Column>,
    pub(crate) key: Vec<String>,
    /// `None` leaves it to whether the script has streams.
    pub(crate) mark: Option<Mark>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Schema {
    pub(crate) tables: Vec<Table>,
    pub(crate) has_streams: bool,
    pub(crate) notes: Vec<String>,
}

/// The table's own name, without its schema or database.
pub(crate) fn last_name(name: &ObjectName) -> String {
    name.0
        .last()
        .and_then(|part| part.as_ident())
        .map_or_else(|| name.to_string(), |ident| ident.value.clone())
}

/// Types that have no counterpart here, such as UUID and TIME, are text.
pub(crate) fn type_of(data_type: &DataType) -> Option<Type> {
    let spelled = data_type.to_string().to_uppercase();
    let mut words =
        spelled.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let (name, mut number) =
        (words.next()?, || words.next().and_then(|word| word.parse::<u32>().ok()));
    Some(match name.trim_end_matches(|c: char| c.is_ascii_digit()) {
        _ if spelled.contains('[') => Type::Text,
        "INT" | "UINT" | "INTEGER" | "BIGINT" | "SMALLINT" | "TINYINT" | "MEDIUMINT" | "LONG"
        | "SERIAL" | "BIGSERIAL" | "SMALLSERIAL" | "SIGNED" | "UNSIGNED" => Type::Integer,
        "DECIMAL" | "DEC" | "NUMERIC" | "NUMBER" | "MONEY" => {
            match (number().map(u8::try_from), u8::try_from(number().unwrap_or(0))) {
                (Some(Ok(precision)), Ok(scale)) => Type::Decimal { precision, scale },
                _ => Type::Numeric,
            }
        }
        "FLOAT" | "REAL" | "DOUBLE" => Type::Float,
        "DATE" => Type::Date,
        "TIMESTAMP" | "TIMESTAMPTZ" | "DATETIME" => Type::Timestamp,
        "BOOL" | "BOOLEAN" => Type::Boolean,
        _ => Type::Text,
    })
}

impl Schema {
    pub(crate) fn find(&self, name: &str) -> Option<usize> {
        find_name(self.tables.iter().map(|table| &table.name), name)
    }

    pub(crate) fn mark(&self, table: &Table) -> Mark {
        table.mark.unwrap_or(if self.has_streams { Mark::Static } else { Mark::Dynamic })
    }

    /// Takes in the declarations among the statements, and checks that the rest are queries or harmless.
    pub(crate) fn read(
        &mut self,
        source: &Source<'_>,
        statements: &[Statement],
    ) -> Result<(), Error> {
        self.has_streams |= !source.streams.is_empty();
        if source.names_files {
            self.notes.push(
                "FROM FILE clauses are not followed; each table's file is given apart from the \
                 script"
                    .into(),
            );
        }
        for statement in statements {
            match statement {
                Statement::CreateTable(create) => self.create(source, create)?,
                Statement::AlterTable(alter) => {
                    for operation in &alter.operations {
                        let (AlterTableOperation::AddConstraint { constraint, .. }, Some(table)) =
                            (operation, self.find(&last_name(&alter.name)))
                        else {
                            return source.refuse(
                                &alter.name,
                                "ALTER TABLE can only add a constraint to a table declared \
                                 before; put the change in its CREATE TABLE",
                            );
                        };
                        self.tables[table].constrain(source, constraint)?;
                    }
                }
                // None of these bears on a query's result.
                Statement::Query(_)
                | Statement::CreateView(_)
                | Statement::CreateIndex(_)
                | Statement::Drop { .. }
                | Statement::Comment { .. }
                | Statement::StartTransaction { .. }
                | Statement::Commit { .. } => {}
                other => {
                    return source.refuse(
                        other,
                        "a script may declare tables and hold a query, and no more; rows come \
                         from files and updates",
                    );
                }
            }
        }
        Ok(())
    }

    fn create(&mut self, source: &Source<'_>, create: &CreateTable) -> Result<(), Error> {
        let (name, span) = (last_name(&create.name), create.name.span());
        if create.query.is_some() || create.columns.is_empty() {
            return source.refuse_at(span, "a table must be declared by its list of columns");
        }
        if self.tables.iter().any(|table| table.name == name) {
            return Err(source.error(
                ErrorKind::Name,
                span,
                format!("the table {name} is declared twice"),
            ));
        }
        let stream = source
            .streams
            .iter()
            .any(|stream| stream.start <= span.start && span.end <= stream.end);
        let mut table = Table {
            name,
            columns: Vec::new(),
            key: Vec::new(),
            mark: stream.then_some(Mark::Dynamic),
        };
        for column in &create.columns {
            if table.columns.iter().any(|other| other.name() == column.name.value) {
                return Err(source.error(
                    ErrorKind::Name,
                    column.name.span,
                    format!("the column {} is declared twice", column.name.value),
                ));
            }
            let ty = type_of(&column.data_type);
            if let (DataType::Custom(unknown, _), Some(Type::Text)) = (&column.data_type, ty) {
                self.notes.push(format!(
                    "the type {unknown} is unknown, so {} of {} is text",
                    column.name.value, table.name
                ));
            }
            table.columns.push(Column::new(&column.name.value, ty));
            for option in &column.options {
                match &option.option {
                    ColumnOption::PrimaryKey(_) if !table.key.is_empty() => {
                        return source.refuse(
                            column,
                            "a table has one primary key; for several columns write PRIMARY KEY \
                             (a, b)",
                        );
                    }
                    ColumnOption::PrimaryKey(_) => table.key = vec![column.name.value.clone()],
                    ColumnOption::Collation(name) => {
                        return source.refuse(
                            name,
                            "collations are not supported, and text compares by its bytes; use \
                             LOWER() in the query",
                        );
                    }
                    _ => {}
                }
            }
        }
        create.constraints.iter().try_for_each(|constraint| table.constrain(source, constraint))?;
        if let CreateTableOptions::With(options) = &create.table_options {
            for option in options {
                match option {
                    SqlOption::KeyValue { key, value }
                        if last_name(key).eq_ignore_ascii_case("static") =>
                    {
                        table.mark = Some(
                            match value.to_string().trim_matches('\'').to_lowercase().as_str() {
                                "true" | "1" => Mark::Static,
                                "false" | "0" => Mark::Dynamic,
                                _ => return source.refuse(value, "static must be true or false"),
                            },
                        );
                    }
                    other => self.notes.push(format!(
                        "the option {other} of {} has no effect; the only one is static",
                        table.name
                    )),
                }
            }
        }
        self.tables.push(table);
        Ok(())
    }
}

impl Table {
    fn constrain(
        &mut self,
        source: &Source<'_>,
        constraint: &TableConstraint,
    ) -> Result<(), Error> {
        let TableConstraint::PrimaryKey(key) = constraint else { return Ok(()) };
        let column = |expr: &ast::Expr| {
            let found = if let ast::Expr::Identifier(ident) = expr {
                find_name(self.columns.iter().map(Column::name), &ident.value)
            } else {
                None
            };
            found.map(|at| self.columns[at].name().to_owned()).ok_or_else(|| {
                source.error(
                    ErrorKind::Name,
                    expr.span(),
                    format!("{} has no column {expr}", self.name),
                )
            })
        };
        self.key =
            key.columns.iter().map(|part| column(&part.column.expr)).collect::<Result<_, _>>()?;
        Ok(())
    }
}
