// Once a sweep has entered its heavy samples, the sizes of one_shot's value and gradient are nearly
// known. The Budget spends their tolerances on the light samples.
#pragma once

#include "cpu/simd/ledger.hpp"

namespace rk {
namespace {

class Budget {
 public:
  // The ledger's chunk holds all samples, and those before `light` have been entered.
  static void spend(Ledger& ledger, Index light) {
    ledger.add_up(light);
    Budget(ledger, light).raise_floors();
  }

 private:
  // Each is spent twice: on the samples that are dropped, and on those that are not.
  static constexpr double VALUE_ERROR = 2.5e-10, GRADIENT_ERROR = 4e-8;
  // For a slope that is steeper than any seen, and for several points at a floor.
  static constexpr double SAFETY = 32;

  // Of the mean of R, at most 1, and of the largest entry in its designs' gradients.
  struct Sizes {
    double value, log_gradient;
  };

  Budget(Ledger& ledger, Index light)
      : ledger_(ledger),
        job_(ledger.job_),
        samples_(job_.model.samples),
        d_(job_.model.d),
        light_(light),
        slope_(job_.gradient ? steepest_slope() : 0.0) {}

  void raise_floors() {
    // A term's slope in a position is about the prior deviation over the point's own.
    const double deviation = job_.gradient ? 4 * unit_slope() / (SAFETY * slope_) : 0.0;
    ledger_.least_variance = deviation * deviation;
    const Sizes least = least_sizes();
    Array<double> ramps(ledger_.count_ * ledger_.box.stride, 0.0);
    ledger_.box.add_steepness(ramps.data());
    for (Index g = 0; g < ledger_.count_; ++g) {
      const double log_gradient = least.log_gradient + (job_.logarithm ? log_sum_of(g) : 0.0);
      share_out(g, &ramps[g * ledger_.box.stride],
                log_sum_of(g) + logarithm(VALUE_ERROR * least.value),
                job_.gradient ? log_gradient + logarithm(GRADIENT_ERROR) : INFINITE);
    }
  }

  double log_sum_of(Index g) const { return ledger_.rows_[g][0] + logarithm(ledger_.rows_[g][1]); }

  // A slope of one in a position, in the inputs' units.
  double unit_slope() const {
    double slope = 0.0;
    for (Index o = 0; o < job_.model.outputs.size(); ++o) {
      for (Index j = 0; j < d_; ++j)
        slope = maximum(job_.model.outputs[o].inverse_length[j], slope);
    }
    return slope;
  }

  // A term's gradient over its point's steepness: the most seen so far. The candidate's gradient
  // gathers the errors of all fantasies.
  double steepest_slope() const {
    Pack most = 0.0, in_candidate = 0.0;
    Index points = 1;
    for (Index r = 0; r < ledger_.record_count_; ++r) {
      const Pack* const rows = &ledger_.record_rows_[r * (1 + 2 * d_)];
      const LaneSet live = ledger_.records_[r].live;
      Pack along_design = 0.0, along_candidate = 0.0, ratio = decay(maximum(-rows[0], -80.0));
      for (Index j = 1; j <= d_; ++j) {
        along_design = maximum(magnitude(rows[j]), along_design);
        along_candidate = maximum(magnitude(rows[d_ + j]), along_candidate);
      }
      for (LaneSet dead = ~live & first_lanes(LANES); dead;) ratio[take_lane(dead)] = 0.0;
      most = maximum(maximum(along_design, along_candidate) * ratio, most);
      in_candidate = along_candidate * ratio + in_candidate;
      points += count_lanes(live);
    }
    const double gathered = in_candidate.sum() * double(job_.n_fantasies) / double(points);
    return maximum(gathered, maximum(most.largest(), unit_slope()));
  }

  // Whatever the light samples may add is taken off.
  Sizes least_sizes() const {
    LogSum<double> rest{samples_.log_weights[light_], 0.0};
    for (Index i = light_; i < samples_.count; ++i)
      rest.sum += decay(rest.peak - samples_.log_weights[i]);
    const double log_rest = rest.log(), log_count = logarithm(double(samples_.count));
    double total = 0.0, doubt = 0.0, log_gradient = -INFINITE;
    for (Index g = 0; g < ledger_.count_; ++g) {
      const double* const row = ledger_.rows_[g];
      const double log_sum = log_sum_of(g), growth = ::exp(log_rest - log_sum);
      total += log_count - log_sum, doubt += ::log1p(growth);
      double largest = 0.0;
      for (Index j = 0; j < d_; ++j) largest = maximum(magnitude(row[2 + j]), largest);
      largest = largest / row[1] - growth * slope_;
      if (!(largest > 0)) continue;
      const double log_unit = job_.logarithm ? -::log1p(growth) : log_sum;
      log_gradient = maximum(logarithm(largest) + log_unit, log_gradient);
    }
    const double mean = maximum(magnitude(total) - doubt, 0.0) / double(ledger_.count_);
    return {job_.logarithm ? minimum(mean, 1.0) : 1.0, log_gradient};
  }

  // Given the logs of the errors that a design's sum and its gradient may have, drops its lightest
  // samples while together they stay within those. The others get equal shares of as much again.
  void share_out(Index g, const double* ramps /* (samples) */, double in_sum, double in_gradient) {
    double* const log_inside = &ledger_.box.log_inside[g * ledger_.box.stride];
    const double slope = SAFETY * slope_,
                 log_unit = minimum(in_sum, in_gradient - logarithm(slope));
    if (!(log_unit > -INFINITE)) return;
    double for_sum = ::exp(in_sum - log_unit), for_gradient = ::exp(in_gradient - log_unit);
    Index i = samples_.count - 1;
    for (; i >= light_; --i) {
      if (log_inside[i] == -INFINITE) continue;
      const double log_weight = samples_.log_weights[i] - log_unit;
      const double weight = log_weight < -10 ? 5e-5 : ::exp(log_weight);  // over e^-10
      for_sum -= weight, for_gradient -= weight * (slope + ramps[i]);
      if (!(for_sum >= 0 && for_gradient >= 0)) break;
      log_inside[i] = -INFINITE;
    }
    double kept = 1.0, slopes = slope;
    for (; i >= light_; --i) kept += log_inside[i] > -INFINITE, slopes += ramps[i];
    const double floor = minimum(in_sum - logarithm(kept), in_gradient - logarithm(slopes));
    ledger_.value_floors[g] = maximum(floor, ledger_.value_floors[g]);
    ledger_.gradient_floors[g] =
        maximum(in_gradient - logarithm(slope), ledger_.gradient_floors[g]);
  }

  Ledger& ledger_;
  const SweepJob& job_;
  const Samples& samples_;
  const Index d_, light_;
  const double slope_;
};

}  // namespace
}  // namespace rk
