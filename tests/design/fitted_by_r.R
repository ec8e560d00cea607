# Writes fitted_by_r.csv: a sheet, a response, and its fitted values under R's model.matrix.
library(splines)
set.seed(1)
n <- 30
sheet <- data.frame(
  group = sample(rep(c("ctrl", "drug", "sham"), 10)), sex = sample(rep(c("F", "M"), 15)),
  batch = sample(rep(1:3, 10)), age = round(runif(n, 20, 70)), dose = rep(c(1, 3, 10, 30, 100), 6),
  body.mass = round(rnorm(n, 70, 9), 1), y = round(rnorm(n), 2)
)
formulas <- c(
  "~ factor(batch) + group", "~ 0 + group + as.factor(batch)", "~ sex * relevel(factor(group), ref = 'drug')",
  "~ factor(batch, levels = c(3, 1, 2), labels = c('c', 'a', 'b')) + sex", "~ factor(batch, levels = 1:3)",
  "~ group + ns(age, 3)", "~ sex * splines::ns(age, df = 4)", "~ ns(age)", "~ 0 + ns(age, 4, intercept = TRUE)",
  "~ ns(age, knots = c(40, 50), Boundary.knots = c(30, 60))", "~ ns(log(dose), knots = 2)",
  "~ bs(age, df = 5) + sex", "~ bs(age, knots = 45, degree = 2)", "~ poly(age, 3, raw = T)", "~ sex * poly(dose, 2)",
  "~ group * log(dose)", "~ log(dose, 2) + sqrt(age) + log1p(body.mass)", "~ age + I(age^2) + I(-body.mass^-2)",
  "~ (group + sex + age)^2", "~ group / sex", "~ group + age %in% group", "~ group * sex - group:sex",
  "~ sex * I(age - mean(age))", "~ scale(body.mass) * sex", "~ I(batch == 2) + I(group != 'sham')",
  "~ interaction(group, sex)", "~ factor(batch) + sex:batch", "~ ifelse(age > median(age), 1, 0) + as.numeric(batch)"
)
fitted <- sapply(formulas, function(text) qr.fitted(qr(model.matrix(as.formula(text), sheet)), sheet$y))
write.csv(cbind(sheet, round(fitted, 9)), "fitted_by_r.csv", row.names = FALSE)
