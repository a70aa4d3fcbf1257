//! Random SQL over tables with primary keys.

use fastrand::Rng;

const COLUMNS: [&str; 3] = ["id", "a", "b"];

/// Which updates a table takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Updates {
    /// Inserts and deletes.
    Any,
    /// It is append-only.
    InsertsOnly,
    /// It is static.
    Never,
}

/// A table with the columns `id`, `a` and `b`.
#[derive(Debug)]
pub struct Table {
    /// Its name.
    pub name: String,
    /// How many of its first columns are the primary key.
    pub key: usize,
    /// Which it takes.
    pub updates: Updates,
    /// That of `id`, so that some joins convert it.
    ty: &'static str,
}

/// A schema and a query.
#[derive(Debug)]
pub struct Case {
    /// The query need not read them all.
    pub tables: Vec<Table>,
    from: Vec<String>,
    conditions: Vec<String>,
    select: String,
    tail: String,
}

/// Those of one table.
pub type Rows = Vec<[i64; 3]>;

impl Case {
    /// Most joins follow a key, and some close a cycle.
    pub fn new(rng: &mut Rng) -> Self {
        let count = rng.usize(2..=5);
        let table = |rng: &mut Rng, number: usize| Table {
            name: format!("r{number}"),
            key: [0, 1, 1, 1, 1, 2][rng.usize(..6)] * usize::from(number > 0 || rng.bool()),
            updates: match rng.u8(..7) {
                0 => Updates::Never,
                1 | 2 => Updates::InsertsOnly,
                _ => Updates::Any,
            },
            ty: if rng.u8(..8) == 0 { "DECIMAL(9,1)" } else { "INT" },
        };
        let tables: Vec<Table> = (0..count).map(|number| table(rng, number)).collect();
        let column = |rng: &mut Rng, atoms: usize| {
            format!("t{}.{}", rng.usize(..atoms), COLUMNS[rng.usize(..3)])
        };
        let mut from = vec!["r0 t0".to_owned()];
        let mut conditions = Vec::new();
        for atom in 1..count {
            let table = if rng.u8(..7) == 0 { rng.usize(..atom) } else { atom };
            from.push(format!("r{table} t{atom}"));
            let own = if rng.u8(..5) == 0 { "a" } else { "id" };
            conditions.push(format!("{} = t{atom}.{own}", column(rng, atom)));
        }
        for _ in 0..rng.usize(..3) {
            let one = column(rng, count);
            let other = column(rng, count);
            let inner = rng.usize(..count);
            conditions.push(match rng.u8(..6) {
                0 => format!("{one} = 0"),
                1 => format!("{one} IN (SELECT u.id FROM r{inner} u, r1 w WHERE u.a = w.id)"),
                _ => format!("{one} = {other}"),
            });
        }
        let mut shown: Vec<String> = (0..rng.usize(..4)).map(|_| column(rng, count)).collect();
        if rng.u8(..8) == 0 {
            shown.push(format!("{} % 2", column(rng, count)));
        }
        let mut distinct = "";
        let mut tail = String::new();
        if shown.is_empty() || rng.bool() {
            if !shown.is_empty() {
                tail = format!("GROUP BY {}", shown.join(", "));
            }
            let function = ["SUM", "SUM", "COUNT", "MIN", "MAX"][rng.usize(..5)];
            shown.push(format!("{function}({})", column(rng, count)));
        } else if rng.bool() {
            distinct = "DISTINCT";
        }
        let select = format!("SELECT {distinct} {}", shown.join(", "));
        Self { tables, from, conditions, select, tail }
    }

    /// Writes the tables and the conditions in another order.
    pub fn shuffle(&mut self, rng: &mut Rng) {
        rng.shuffle(&mut self.from);
        rng.shuffle(&mut self.conditions);
    }

    /// The declarations, in which `{ours|theirs}` stands where SQLite differs.
    pub fn schema(&self) -> String {
        let declare = |Table { name, key, updates, ty }: &Table| {
            let key = match key {
                0 => String::new(),
                _ => format!(", PRIMARY KEY ({})", COLUMNS[..*key].join(", ")),
            };
            let options = match updates {
                Updates::Any => "",
                Updates::InsertsOnly => "WITH (append_only = true)",
                Updates::Never => "WITH (static = true)",
            };
            format!("CREATE TABLE {name} (id {ty}, a INT, b INT{key}) {{{options}|}};")
        };
        self.tables.iter().map(declare).collect()
    }

    /// The query.
    pub fn sql(&self) -> String {
        let Self { from, conditions, select, tail, .. } = self;
        format!("{select} FROM {} WHERE {} {tail}", from.join(", "), conditions.join(" AND "))
    }

    /// The declarations and the query, for `cq`.
    pub fn script(&self) -> String {
        format!("{} {}", self.schema().replace('{', "").replace("|}", ""), self.sql())
    }

    /// Rows that keep to each table's key.
    pub fn data(&self, mut rows: impl FnMut(&Table) -> Rows) -> Vec<Rows> {
        let keyed = |table: &Table| {
            let mut rows = rows(table);
            let mut seen = std::collections::BTreeSet::new();
            rows.retain(|row| table.key == 0 || seen.insert(row[..table.key].to_vec()));
            rows
        };
        self.tables.iter().map(keyed).collect()
    }
}

/// A row with cells below `values`.
pub fn small_row(rng: &mut Rng, values: i64) -> [i64; 3] {
    [0; 3].map(|_| rng.i64(0..values))
}
