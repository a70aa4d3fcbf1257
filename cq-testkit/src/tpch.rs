//! TPC-H: its tables and queries, and six of those spelled so that SQLite can take them too.

use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator,
    PartSuppGenerator, RegionGenerator, SupplierGenerator,
};

/// The declarations.
pub const SCHEMA: &str = "
    CREATE TABLE region (r_regionkey INT PRIMARY KEY, r_name TEXT, r_comment TEXT);
    CREATE TABLE nation (n_nationkey INT PRIMARY KEY, n_name TEXT, n_regionkey INT, n_comment \
                          TEXT);
    CREATE TABLE supplier (s_suppkey INT PRIMARY KEY, s_name TEXT, s_address TEXT, s_nationkey INT,
        s_phone TEXT, s_acctbal DECIMAL(15,2), s_comment TEXT);
    CREATE TABLE part (p_partkey INT PRIMARY KEY, p_name TEXT, p_mfgr TEXT, p_brand TEXT, p_type TEXT,
        p_size INT, p_container TEXT, p_retailprice DECIMAL(15,2), p_comment TEXT);
    CREATE TABLE partsupp (ps_partkey INT, ps_suppkey INT, ps_availqty INT, ps_supplycost DECIMAL(15,2),
        ps_comment TEXT, PRIMARY KEY (ps_partkey, ps_suppkey));
    CREATE TABLE customer (c_custkey INT PRIMARY KEY, c_name TEXT, c_address TEXT, c_nationkey INT,
        c_phone TEXT, c_acctbal DECIMAL(15,2), c_mktsegment TEXT, c_comment TEXT);
    CREATE TABLE orders (o_orderkey INT PRIMARY KEY, o_custkey INT, o_orderstatus TEXT,
        o_totalprice DECIMAL(15,2), o_orderdate DATE, o_orderpriority TEXT, o_clerk TEXT,
        o_shippriority INT, o_comment TEXT);
    CREATE TABLE lineitem (l_orderkey INT, l_partkey INT, l_suppkey INT, l_linenumber INT,
        l_quantity DECIMAL(15,2), l_extendedprice DECIMAL(15,2), l_discount DECIMAL(15,2),
        l_tax DECIMAL(15,2), l_returnflag TEXT, l_linestatus TEXT, l_shipdate DATE, l_commitdate \
                          DATE,
        l_receiptdate DATE, l_shipinstruct TEXT, l_shipmode TEXT, l_comment TEXT,
        PRIMARY KEY (l_orderkey, l_linenumber));";

/// Each query's number and text. An empty comment follows each date that has no interval.
pub const QUERIES: [(u8, &str); 6] = [
    (
        1,
        "SELECT l_returnflag, l_linestatus, SUM(l_quantity), SUM(l_extendedprice),
            SUM(l_extendedprice * (1 - l_discount)), SUM(l_extendedprice * (1 - l_discount) * (1 + \
         l_tax)),
            AVG(l_quantity), AVG(l_extendedprice), AVG(l_discount), COUNT(*)
        FROM lineitem WHERE l_shipdate <= DATE '1998-12-01' - INTERVAL '90' DAY
        GROUP BY l_returnflag, l_linestatus ORDER BY 1, 2",
    ),
    (
        3,
        "SELECT l_orderkey, SUM(l_extendedprice * (1 - l_discount)) AS revenue, o_orderdate, \
         o_shippriority
        FROM customer JOIN orders ON c_custkey = o_custkey JOIN lineitem ON l_orderkey = o_orderkey
        WHERE c_mktsegment = 'BUILDING' AND o_orderdate < DATE '1995-03-15' /**/
            AND l_shipdate > DATE '1995-03-15' /**/
        GROUP BY l_orderkey, o_orderdate, o_shippriority ORDER BY revenue DESC, o_orderdate LIMIT \
         10",
    ),
    (
        5,
        "SELECT n_name, SUM(l_extendedprice * (1 - l_discount)) AS revenue
        FROM customer JOIN orders ON c_custkey = o_custkey JOIN lineitem ON l_orderkey = o_orderkey
            JOIN supplier ON l_suppkey = s_suppkey AND c_nationkey = s_nationkey
            JOIN nation ON s_nationkey = n_nationkey JOIN region ON n_regionkey = r_regionkey
        WHERE r_name = 'ASIA' AND o_orderdate >= DATE '1994-01-01' /**/
            AND o_orderdate < DATE '1994-01-01' + INTERVAL '1' YEAR
        GROUP BY n_name ORDER BY revenue DESC",
    ),
    (
        6,
        "SELECT SUM(l_extendedprice * l_discount) FROM lineitem
        WHERE l_shipdate >= DATE '1994-01-01' /**/ AND l_shipdate < DATE '1994-01-01' + INTERVAL \
         '1' YEAR
            AND l_discount BETWEEN 0.05 AND 0.07 AND l_quantity < 24",
    ),
    (
        10,
        "SELECT c_custkey, c_name, SUM(l_extendedprice * (1 - l_discount)) AS revenue, c_acctbal,
            n_name, c_address, c_phone, c_comment
        FROM customer JOIN orders ON c_custkey = o_custkey JOIN lineitem ON l_orderkey = o_orderkey
            JOIN nation ON c_nationkey = n_nationkey
        WHERE o_orderdate >= DATE '1993-10-01' /**/
            AND o_orderdate < DATE '1993-10-01' + INTERVAL '3' MONTH AND l_returnflag = 'R'
        GROUP BY c_custkey, c_name, c_acctbal, c_phone, n_name, c_address, c_comment
        ORDER BY revenue DESC LIMIT 20",
    ),
    (
        12,
        "SELECT l_shipmode,
            SUM(CASE WHEN o_orderpriority IN ('1-URGENT', '2-HIGH') THEN 1 ELSE 0 END),
            SUM(CASE WHEN o_orderpriority NOT IN ('1-URGENT', '2-HIGH') THEN 1 ELSE 0 END)
        FROM orders JOIN lineitem ON o_orderkey = l_orderkey
        WHERE l_shipmode IN ('MAIL', 'SHIP') AND l_commitdate < l_receiptdate
            AND l_shipdate < l_commitdate AND l_receiptdate >= DATE '1994-01-01' /**/
            AND l_receiptdate < DATE '1994-01-01' + INTERVAL '1' YEAR
        GROUP BY l_shipmode ORDER BY l_shipmode",
    ),
];

/// Per query, the specification's values for validating it.
const PARAMETERS: [&str; 22] = [
    "90",
    "15,BRASS,EUROPE",
    "BUILDING,1995-03-15",
    "1993-07-01",
    "ASIA,1994-01-01",
    "1994-01-01,0.06,24",
    "FRANCE,GERMANY",
    "BRAZIL,AMERICA,ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY,0.0001",
    "MAIL,SHIP,1994-01-01",
    "special,requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45,MEDIUM POLISHED,49,14,23,45,19,3,36,9",
    "Brand#23,MED BOX",
    "300",
    "Brand#12,Brand#23,Brand#34,1,10,20",
    "forest,1994-01-01,CANADA",
    "SAUDI ARABIA",
    "13,31,23,29,30,18,17",
];

/// One of the 22 queries, from 1. The script of query 15 has a view before its `SELECT`.
pub fn query(number: usize) -> String {
    let template = tpchgen::q_and_a::queries::query(number as i32).expect("there are 22 queries");
    let mut sql =
        template.replace("drop view revenue:s;", "").replace(":s", "").replace("day (3)", "day");
    // From the last, since `:10` starts with `:1`.
    let values = Vec::from_iter(PARAMETERS[number - 1].split(','));
    for (position, value) in values.into_iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", position + 1), value);
    }
    let limit = match number {
        2 | 18 | 21 => "LIMIT 100",
        3 => "LIMIT 10",
        10 => "LIMIT 20",
        _ => "",
    };
    format!("{} {limit}", sql.trim_end().trim_end_matches(';'))
}

/// Each table's name and rows, at a scale factor.
pub fn tables(scale: f64) -> Vec<(&'static str, Vec<Vec<String>>)> {
    fn cells(rows: impl IntoIterator<Item = impl ToString>) -> Vec<Vec<String>> {
        rows.into_iter()
            .map(|row| row.to_string().split_terminator('|').map(str::to_owned).collect())
            .collect()
    }
    vec![
        ("region", cells(RegionGenerator::new(scale, 1, 1))),
        ("nation", cells(NationGenerator::new(scale, 1, 1))),
        ("supplier", cells(SupplierGenerator::new(scale, 1, 1))),
        ("part", cells(PartGenerator::new(scale, 1, 1))),
        ("partsupp", cells(PartSuppGenerator::new(scale, 1, 1))),
        ("customer", cells(CustomerGenerator::new(scale, 1, 1))),
        ("orders", cells(OrderGenerator::new(scale, 1, 1))),
        ("lineitem", cells(LineItemGenerator::new(scale, 1, 1))),
    ]
}
