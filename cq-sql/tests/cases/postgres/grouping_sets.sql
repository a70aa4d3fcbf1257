-- Grouping sets over constants, ordinals and columns that are equal.
CREATE TABLE r (a INT, b INT);
CREATE TABLE s (a INT, b INT);
CREATE TABLE k (a INT PRIMARY KEY, b INT);
INSERT INTO r VALUES (0, 0), (0, 3), (1, 1), (1, 1), (1, 2), (2, 0), (2, NULL), (3, 2), (NULL, 1), (NULL, NULL);
INSERT INTO s VALUES (0, 3), (1, 1), (1, 0), (2, 2), (2, 2), (3, NULL), (NULL, 1), (4, 0);
INSERT INTO k VALUES (0, 1), (1, NULL), (2, 3), (3, 1);

SELECT 1 AS one, a, COUNT(*) FROM r GROUP BY ROLLUP (1, 2);
SELECT tag, a, COUNT(*) FROM (SELECT 'x' AS tag, a FROM r) u GROUP BY CUBE (tag, a);
SELECT x, y, COUNT(*) FROM (SELECT a AS x, a AS y FROM r) u GROUP BY GROUPING SETS (x, y);
SELECT a, a AS again, COUNT(*) FROM r GROUP BY GROUPING SETS (1, 2);
SELECT r.a, s.a, COUNT(*) FROM r JOIN s ON r.a = s.a GROUP BY GROUPING SETS (r.a, s.a);
SELECT 7, a + 1, SUM(b) FROM r GROUP BY ROLLUP (a);
