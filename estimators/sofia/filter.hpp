#pragma once

#include "lobula/estimators/sofia/sofia.hpp"

namespace lobula {

/// micro::Sofia, wherever it runs.
template <class T>
class SofiaFilter {
 public:
  virtual ~SofiaFilter() = default;
  /// Before the first step, and later only if it can start again.
  virtual void start(const micro::SofiaConfig<T>& config) = 0;
  virtual void step(const micro::SofiaInput<T>& input) = 0;
  virtual micro::SofiaOutput<T> output() const = 0;
  virtual bool can_start_again() const { return false; }
};

/// The `sofia` estimator, with a filter that runs elsewhere. Throws ParameterError.
std::unique_ptr<Estimator> make_sofia_around(std::unique_ptr<SofiaFilter<float>> filter,
                                             const SofiaOptions& options, const EstimatorContext& context);

}  // namespace lobula
