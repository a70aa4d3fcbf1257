-- Sub-queries that are correlated by one inequality.
CREATE TABLE r (a INT, b INT, x DOUBLE PRECISION);
CREATE TABLE s (a INT, b INT, d DECIMAL(5,1));
INSERT INTO r VALUES (0, 0, 0.5), (0, 3, 'NaN'), (1, 1, 1), (1, 1, 2), (1, 2, NULL), (2, NULL, 2), (3, 2, '-0'), (NULL, 1, 9);
INSERT INTO s VALUES (0, 3, 0.5), (1, 1, 1), (1, 0, 'NaN'), (2, 2, 2), (2, 2, NULL), (3, NULL, 0), (NULL, 1, -1);

SELECT a, b FROM r WHERE EXISTS (SELECT 1 FROM s WHERE s.a = r.a AND s.b <> r.b);
SELECT a, b FROM r WHERE NOT EXISTS (SELECT 1 FROM s WHERE s.a = r.a AND s.b <> r.b AND s.d > 0);
SELECT a, b, EXISTS (SELECT 1 FROM s WHERE r.b < s.b), EXISTS (SELECT 1 FROM s WHERE s.b + 1 <= r.a + r.b) FROM r;
SELECT a, COUNT(*) FROM r WHERE NOT EXISTS (SELECT 1 FROM r AS later WHERE later.a = r.a AND later.b > r.b) GROUP BY a;
SELECT a, x, x > ANY (SELECT d FROM s WHERE s.a = r.a), x <> ALL (SELECT d FROM s), b >= ALL (SELECT b FROM s) FROM r;
SELECT a, b, b = ALL (SELECT b FROM s WHERE s.a = r.a), b <> ANY (SELECT d FROM s WHERE s.a = r.a) FROM r;
SELECT r.a, s.b FROM r JOIN s USING (a) WHERE EXISTS (SELECT 1 FROM r AS other WHERE other.b > r.b + s.b);
SELECT a FROM r WHERE EXISTS (SELECT 1 FROM s WHERE s.a = r.a AND EXISTS (SELECT 1 FROM s AS t WHERE t.b < r.b AND t.a = s.b));
SELECT r.a, s.b FROM r LEFT JOIN s ON s.a = r.a AND EXISTS (SELECT 1 FROM s AS t WHERE t.b > s.b);
SELECT * FROM (SELECT a, SUM(b) AS total FROM r GROUP BY a) g WHERE total >= ALL (SELECT b FROM s WHERE b > 0);
