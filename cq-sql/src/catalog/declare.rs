//! Reads declarations. Each part of one is honoured, refused, or has no bearing on a result.

use cq_syntax::{
    Column, ColumnDefault, Error, ErrorKind, Expr, Mark, Op, Session, Type, find_name,
};
use sqlparser::ast::{
    self, AlterColumnOperation, AlterTableOperation, ColumnDef, ColumnOption, CreateTable,
    CreateTableOptions, DataType, HiveDistributionStyle, ObjectName, Spanned, SqlOption, Statement,
    TableConstraint,
};
use sqlparser::keywords::Keyword;

use crate::bind::binder::Binder;
use crate::catalog::schema::{Schema, Table, Traits, last_name, qualifier, same_schema};
use crate::catalog::types::{Named, named};
use crate::text::source::{Role, Source};

/// Takes in the declarations among the statements, and checks that the rest are queries or harmless.
pub(crate) fn read(
    schema: &mut Schema,
    source: &Source<'_>,
    statements: &[Statement],
) -> Result<(), Error> {
    schema.has_streams |= !source.streams.is_empty();
    if source.names_files {
        let note = "FROM FILE clauses are not followed; each table's file is given apart from the \
                    script";
        schema.notes.push(note.into());
    }
    for statement in statements {
        match statement {
            Statement::CreateTable(create) => create_table(schema, source, create)?,
            Statement::AlterTable(alter) => alter_table(schema, source, alter)?,
            // None of these bears on a query's result.
            Statement::Query(_)
            | Statement::CreateView(_)
            | Statement::StartTransaction { .. }
            | Statement::Commit { .. } => {}
            other => {
                return source.refuse(
                    other,
                    "a script may declare tables and hold a query, and no more; rows come from \
                     files and updates",
                );
            }
        }
    }
    Ok(())
}

fn alter_table(
    schema: &mut Schema,
    source: &Source<'_>,
    alter: &ast::AlterTable,
) -> Result<(), Error> {
    let table = schema.find(&last_name(&alter.name)).filter(|&table| {
        let both = schema.tables[table].qualifier.clone().zip(qualifier(&alter.name));
        both.is_none_or(|(declared, altered)| same_schema(&declared, &altered))
    });
    if table.is_some_and(|table| schema.tables[table].fault.is_some()) {
        return Ok(());
    }
    for operation in &alter.operations {
        if let AlterTableOperation::AlterColumn {
            column_name,
            op: AlterColumnOperation::SetDefault { value },
        } = operation
        {
            // A dump gives its views defaults in this way too.
            let columns = table.map_or(&mut [][..], |table| &mut schema.tables[table].columns);
            if let Some(column) = find_name(columns.iter().map(Column::name), &column_name.value) {
                columns[column] = with_default(columns[column].clone(), value);
            }
            continue;
        }
        let (AlterTableOperation::AddConstraint { constraint, .. }, Some(table)) =
            (operation, table)
        else {
            return source.refuse(
                &alter.name,
                "ALTER TABLE can only add a constraint to a table declared before; put the change \
                 in its CREATE TABLE",
            );
        };
        let notes = &mut schema.notes;
        Declaration {
            source,
            session: schema.session,
            is_hosted: schema.host.is_some(),
            table: &mut schema.tables[table],
            notes,
        }
        .constrain(constraint)?;
    }
    Ok(())
}

fn create_table(
    schema: &mut Schema,
    source: &Source<'_>,
    create: &CreateTable,
) -> Result<(), Error> {
    // The other fields say how long, where and how a database stores the table, or who may read it.
    let CreateTable {
        name,
        columns,
        constraints,
        table_options,
        default_ddl_collation,
        query,
        like,
        clone,
        inherits,
        partition_of,
        hive_distribution,
        ..
    } = create;
    let span = name.span();
    let is_like = |column: &ColumnDef| {
        column.name.quote_style.is_none() && column.name.value.eq_ignore_ascii_case("LIKE")
    };
    let has_other_columns = query.is_some()
        || like.is_some()
        || clone.is_some()
        || inherits.is_some()
        || partition_of.is_some()
        || columns.iter().any(is_like)
        || matches!(hive_distribution, HiveDistributionStyle::PARTITIONED { .. });
    let mut table = Table::new(last_name(name), Vec::new());
    table.qualifier = qualifier(name);
    if let Some(earlier) = schema.tables.iter_mut().find(|earlier| earlier.name == table.name) {
        let twice = format!("the table {} is declared twice", table.name);
        if earlier.qualifier == table.qualifier {
            return Err(source.error(ErrorKind::Name, span, twice));
        }
        let fault = twice + "; tables go by their name without the schema, so rename one";
        if source.role == Role::Script {
            return Err(source.error(ErrorKind::Name, span, fault));
        }
        *earlier = Table { fault: Some(fault), qualifier: None, ..table };
        return Ok(());
    }
    if has_other_columns || columns.is_empty() {
        let fault = "a table must be declared by the list of all its columns, without AS, LIKE, \
                     INHERITS or PARTITION OF";
        if source.role == Role::Script {
            return source.refuse_at(span, fault);
        }
        schema.tables.push(Table { fault: Some(fault.to_owned()), ..table });
        return Ok(());
    }
    let is_stream =
        source.streams.iter().any(|stream| stream.start <= span.start && span.end <= stream.end);
    table.mark = is_stream.then_some(Mark::Dynamic);

    let mut declaration = Declaration {
        source,
        session: schema.session,
        is_hosted: schema.host.is_some(),
        table: &mut table,
        notes: &mut schema.notes,
    };
    let collation = declaration.options(table_options)?.or(default_ddl_collation.clone());
    for column in columns {
        declaration.column(column, collation.as_deref())?;
    }
    for constraint in constraints {
        declaration.constrain(constraint)?;
    }
    declaration.generate(columns);
    schema.tables.push(table);
    Ok(())
}

/// One table that is being declared.
struct Declaration<'a> {
    source: &'a Source<'a>,
    session: Session,
    /// Whether a database holds the table, and has checked its key.
    is_hosted: bool,
    table: &'a mut Table,
    notes: &'a mut Vec<String>,
}

fn compares_bytes(collation: &str) -> bool {
    let name = collation.to_lowercase();
    matches!(name.as_str(), "binary" | "c" | "posix" | "ucs_basic" | "c.utf8" | "c.utf-8")
        || name.ends_with("_bin")
        || name.ends_with("_bin2")
}

/// In a column of numbers, a truth value is 1 or 0.
fn with_default(column: Column, value: &ast::Expr) -> Column {
    let holds_numbers = column.ty().is_some_and(|ty| ty.is_numeric() && ty != Type::Boolean);
    column.with_default(match default_of(value) {
        ColumnDefault::Constant(text) if holds_numbers && let Ok(truth) = text.parse::<bool>() => {
            ColumnDefault::Constant(u8::from(truth).to_string())
        }
        default => default,
    })
}

/// Only a literal is followed, since the value of any other expression may depend on the dialect.
fn default_of(expr: &ast::Expr) -> ColumnDefault {
    let constant =
        |text: Option<String>| text.map_or(ColumnDefault::Unknown, ColumnDefault::Constant);
    match expr {
        ast::Expr::Nested(inner) => default_of(inner),
        // A dump casts each default to its column's type. A cast that may round or cut is another matter.
        ast::Expr::Cast { expr: inner, data_type, .. } => match default_of(inner) {
            ColumnDefault::Constant(text) if may_change(&text, data_type) => ColumnDefault::Unknown,
            default => default,
        },
        ast::Expr::UnaryOp {
            op: op @ (ast::UnaryOperator::Minus | ast::UnaryOperator::Plus),
            expr,
        } => {
            let sign = if *op == ast::UnaryOperator::Minus { "-" } else { "" };
            let is_number = matches!(&**expr, ast::Expr::Value(value) if matches!(value.value, ast::Value::Number(..)));
            constant(is_number.then(|| format!("{sign}{expr}")))
        }
        ast::Expr::TypedString(typed) => constant(typed.value.value.clone().into_string()),
        ast::Expr::Value(value) => match &value.value {
            ast::Value::Null => ColumnDefault::Null,
            ast::Value::Number(..) | ast::Value::Boolean(_) => constant(Some(value.to_string())),
            ast::Value::HexStringLiteral(_) | ast::Value::SingleQuotedByteStringLiteral(_) => {
                ColumnDefault::Unknown
            }
            other => constant(other.clone().into_string()),
        },
        _ => ColumnDefault::Unknown,
    }
}

fn may_change(constant: &str, cast: &DataType) -> bool {
    match named(cast, Session::default()).column_type() {
        Some(Type::Integer) => constant.contains('.'),
        Some(Type::Date) => constant.contains(':'),
        _ => cast.to_string().contains('('),
    }
}

/// Whether the database numbers the rows that leave the column out.
fn is_counter(column: &ColumnDef) -> bool {
    let counts = |option: &ColumnOption| match option {
        ColumnOption::Identity(_) | ColumnOption::Generated { generation_expr: None, .. } => true,
        ColumnOption::DialectSpecific(_) => option.to_string().to_uppercase().contains("INCREMENT"),
        _ => false,
    };
    column.data_type.to_string().to_lowercase().contains("serial")
        || column.options.iter().any(|option| counts(&option.option))
}

fn generation(option: &ColumnOption) -> Option<&ast::Expr> {
    match option {
        ColumnOption::Generated { generation_expr, .. } => generation_expr.as_ref(),
        ColumnOption::Materialized(expr) | ColumnOption::Alias(expr) => Some(expr),
        _ => None,
    }
}

impl Declaration<'_> {
    /// Sets what updates the table takes, and returns the collation that the options give.
    fn options(&mut self, options: &CreateTableOptions) -> Result<Option<String>, Error> {
        let list = match options {
            CreateTableOptions::None => return Ok(None),
            CreateTableOptions::With(list)
            | CreateTableOptions::Options(list)
            | CreateTableOptions::Plain(list)
            | CreateTableOptions::TableProperties(list) => list,
        };
        let is = |key: &ObjectName, name: &str| last_name(key).eq_ignore_ascii_case(name);
        let text = |value: &ast::Expr| value.to_string().trim_matches(['\'', '"', '`']).to_owned();
        let source = self.source;
        let truth = |key: &ObjectName, value: &ast::Expr| match text(value).to_lowercase().as_str()
        {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => source.refuse(value, format!("{key} must be true or false")),
        };
        let mut collation = None;
        for option in list {
            match option {
                SqlOption::Ident(key) if is(key, "static") => self.table.mark = Some(Mark::Static),
                SqlOption::KeyValue { key, value } if is(key, "static") => {
                    let mark = if truth(key, value)? { Mark::Static } else { Mark::Dynamic };
                    self.table.mark = Some(mark);
                }
                SqlOption::Ident(key) if is(key, "append_only") => self.table.append_only = true,
                SqlOption::KeyValue { key, value } if is(key, "append_only") => {
                    self.table.append_only = truth(key, value)?;
                }
                SqlOption::KeyValue { key, value }
                    if last_name(key).to_uppercase().contains("COLLAT") =>
                {
                    collation = Some(text(value));
                }
                // Such as MySQL's ENGINE, which nobody could take for an option of ours.
                _ if matches!(options, CreateTableOptions::Plain(_)) => {}
                other => self.notes.push(format!(
                    "the option {other} of {} has no effect; there are only static and append_only",
                    self.table.name
                )),
            }
        }
        Ok(collation)
    }

    fn column(&mut self, column: &ColumnDef, table_collation: Option<&str>) -> Result<(), Error> {
        let ColumnDef { name, data_type, options } = column;
        if self.table.columns.iter().any(|other| other.name() == name.value) {
            let message = format!("the column {} is declared twice", name.value);
            return Err(self.source.error(ErrorKind::Name, name.span, message));
        }
        let ty = named(data_type, self.session);
        let mut collation = match data_type {
            DataType::Custom(ty, _) if last_name(ty).eq_ignore_ascii_case("citext") => {
                Some("citext".into())
            }
            DataType::Collate(_, name) => Some(name.to_string()),
            _ => table_collation.map(str::to_owned),
        };
        match ty {
            Named::Unsupported(reason) => return self.source.refuse(column, reason),
            Named::Unknown => self.notes.push(format!(
                "the type {data_type} is unknown, so {} of {} is text",
                name.value, self.table.name
            )),
            _ => {}
        }
        let mut declared = Column::new(&name.value, ty.column_type());
        if is_counter(column) {
            declared = declared.with_default(ColumnDefault::Unknown);
        }
        let mut traits = Traits::default();
        for option in options {
            match &option.option {
                ColumnOption::PrimaryKey(_) => self.set_key(vec![name.value.clone()], column)?,
                ColumnOption::Collation(name) => collation = Some(last_name(name)),
                ColumnOption::Default(value) => declared = with_default(declared, value),
                ColumnOption::Invisible => traits.invisible = true,
                ColumnOption::OnConflict(Keyword::IGNORE) | ColumnOption::Ephemeral(_) => {
                    return self
                        .source
                        .refuse(column, format!("{} is not supported", option.option));
                }
                option if generation(option).is_some() => declared = declared.generated(),
                // These tell a database what to write or to reject. We see the rows that it wrote.
                ColumnOption::Null
                | ColumnOption::NotNull
                | ColumnOption::OnUpdate(_)
                | ColumnOption::OnConflict(_)
                | ColumnOption::Identity(_)
                | ColumnOption::Generated { .. }
                | ColumnOption::Materialized(_)
                | ColumnOption::Alias(_)
                | ColumnOption::Unique(_)
                | ColumnOption::ForeignKey(_)
                | ColumnOption::Check(_)
                | ColumnOption::DialectSpecific(_)
                | ColumnOption::CharacterSet(_)
                | ColumnOption::Comment(_)
                | ColumnOption::Options(_)
                | ColumnOption::GenericOptions(_)
                | ColumnOption::Policy(_)
                | ColumnOption::Tags(_)
                | ColumnOption::Srid(_) => {}
            }
        }
        let holds_text = matches!(declared.ty(), None | Some(Type::Text | Type::Char));
        traits.collation = collation.filter(|name| holds_text && !compares_bytes(name));
        if let Some(name) = &traits.collation {
            let table = &self.table.name;
            let note = format!(
                "the collation {name} of {table} is not followed; text compares by its bytes"
            );
            if !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
        self.table.columns.push(declared);
        self.table.traits.push(traits);
        // A key that was declared with the column can be checked only now.
        self.check_key(column)
    }

    fn constrain(&mut self, constraint: &TableConstraint) -> Result<(), Error> {
        let key = match constraint {
            TableConstraint::PrimaryKey(key) => key,
            TableConstraint::PrimaryKeyUsingIndex(_) => {
                return self.source.refuse(constraint, "list the columns of the primary key");
            }
            // These are neither enforced nor used.
            TableConstraint::Unique(_)
            | TableConstraint::UniqueUsingIndex(_)
            | TableConstraint::ForeignKey(_)
            | TableConstraint::Check(_)
            | TableConstraint::Exclude(_)
            | TableConstraint::Index(_)
            | TableConstraint::FulltextOrSpatial(_) => return Ok(()),
        };
        let column = |expr: &ast::Expr| {
            let names = self.table.columns.iter().map(Column::name);
            let found = match expr {
                ast::Expr::Identifier(ident) => find_name(names, &ident.value),
                _ => None,
            };
            found.map(|at| self.table.columns[at].name().to_owned()).ok_or_else(|| {
                let message = format!("{} has no column {expr}", self.table.name);
                self.source.error(ErrorKind::Name, expr.span(), message)
            })
        };
        let columns = key.columns.iter().map(|part| column(&part.column.expr));
        self.set_key(columns.collect::<Result<_, _>>()?, constraint)?;
        self.check_key(constraint)
    }

    fn set_key(&mut self, key: Vec<String>, place: &impl Spanned) -> Result<(), Error> {
        if !self.table.key.is_empty() && self.table.key != key {
            let message =
                "a table has one primary key; for several columns write PRIMARY KEY (a, b)";
            return self.source.refuse(place, message);
        }
        self.table.key = key;
        Ok(())
    }

    fn check_key(&mut self, place: &impl Spanned) -> Result<(), Error> {
        // To be found equal, keys must be stored alike, so their numbers lose their trailing zeros. A database has
        // seen to its own keys.
        for column in self
            .table
            .columns
            .iter_mut()
            .filter(|column| self.table.key.iter().any(|part| part == column.name()))
        {
            if column.ty() == Some(Type::VaryingDecimal) && !self.is_hosted {
                *column = column.clone().with_type(Some(Type::Numeric));
            }
        }
        let mut generated = self.table.columns.iter().filter(|column| column.is_generated());
        if generated.any(|column| self.table.key.iter().any(|part| part == column.name())) {
            return self.source.refuse(place, "a generated column cannot be in the primary key");
        }
        Ok(())
    }

    /// Translates the expressions of generated columns. One that is not supported matters only to a
    /// query that reads its column.
    fn generate(&mut self, columns: &[ColumnDef]) {
        let expression =
            |at: usize| columns[at].options.iter().find_map(|own| generation(&own.option));
        let mut pending: Vec<usize> =
            (0..columns.len()).filter(|&at| expression(at).is_some()).collect();
        for &at in &pending {
            self.table.traits[at].generated = Some(Err("it depends on itself".into()));
        }
        // Generated columns may read each other in any order. Each round settles one more level.
        loop {
            let before = pending.len();
            pending.retain(|&at| {
                let outcome = self.translate(expression(at).expect("the column is generated"), at);
                let failed = outcome.is_err();
                self.table.traits[at].generated =
                    Some(outcome.map_err(|error| format!("{:.200}", error.message())));
                failed
            });
            if pending.len() == before {
                return;
            }
        }
    }

    fn translate(&self, expr: &ast::Expr, column: usize) -> Result<Expr<usize>, Error> {
        let mut binder = Binder::over_table(self.source, self.table.clone())?;
        binder.plan.schema.session = self.session;
        let value = binder.as_value(expr)?;
        if binder.plan.atoms.len() > 1 {
            return self.source.refuse(expr, "it has a sub-query");
        }
        let stored = match self.table.columns[column].ty() {
            Some(ty) => Expr::Call(Op::Store(ty), vec![value]),
            None => value,
        };
        Ok(stored.map(|col| col.column))
    }
}
