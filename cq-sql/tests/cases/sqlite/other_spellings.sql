-- What SQLite lacks, against the same thing written out.
-- numbers are approximate
CREATE TABLE r (a INT, b INT);
CREATE TABLE s (a INT, b INT);
CREATE TABLE k (a INT PRIMARY KEY, b INT);
INSERT INTO r VALUES (0, 0), (0, 3), (1, 1), (1, 1), (1, 2), (2, 0), (2, NULL), (3, 2), (NULL, 1), (NULL, NULL);
INSERT INTO s VALUES (0, 3), (1, 1), (1, 0), (2, 2), (2, 2), (3, NULL), (NULL, 1), (4, 0);
INSERT INTO k VALUES (0, 1), (1, NULL), (2, 3), (3, 1);

SELECT a, b, COUNT(*), GROUPING(a, b) FROM r GROUP BY ROLLUP (a, b)
-- the same as
SELECT a, b, COUNT(*), 0 FROM r GROUP BY a, b UNION ALL SELECT a, NULL, COUNT(*), 1 FROM r GROUP BY a
  UNION ALL SELECT NULL, NULL, COUNT(*), 3 FROM r;

SELECT a, b, SUM(a) FROM r GROUP BY GROUPING SETS ((a), (b)) HAVING COUNT(*) > 1
-- the same as
SELECT a, NULL, SUM(a) FROM r GROUP BY a HAVING COUNT(*) > 1
  UNION ALL SELECT NULL, b, SUM(a) FROM r GROUP BY b HAVING COUNT(*) > 1;

SELECT a, VAR_POP(b), STDDEV_SAMP(b) * STDDEV_SAMP(b) FROM r GROUP BY a
-- the same as
SELECT a, AVG(b * b) - AVG(b) * AVG(b), (AVG(b * b) - AVG(b) * AVG(b)) * COUNT(b) / (COUNT(b) - 1) FROM r GROUP BY a;

SELECT a, BOOL_AND(b > 0), BOOL_OR(b > 2) FROM r GROUP BY a
-- the same as
SELECT a, MIN(b > 0), MAX(b > 2) FROM r GROUP BY a;

SELECT a FROM r WHERE b > ALL (SELECT b FROM s WHERE s.a = r.a)
-- the same as
SELECT a FROM r WHERE NOT EXISTS (SELECT 1 FROM s WHERE s.a = r.a AND (r.b > s.b) IS NOT TRUE);

SELECT a, b FROM r QUALIFY RANK() OVER (PARTITION BY a ORDER BY b) = 1
-- the same as
SELECT a, b FROM (SELECT a, b, RANK() OVER (PARTITION BY a ORDER BY b) AS n FROM r) WHERE n = 1;

SELECT COUNT_IF(a > 1), ANY_VALUE(b) FROM r
-- the same as
SELECT COUNT(*) FILTER (WHERE a > 1), MIN(b) FROM r;
