#include <algorithm>

#include "lobula/estimators/wide_field/ray_sums.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lobula/estimators/wide_field/ray_sums_kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lobula::wide_field::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<float, kMaxLanes>;
using Floats = hn::Vec<Tag>;
using Triple = std::array<float, 3>;

HWY_INLINE Floats load(const float* values) { return hn::Load(Tag(), values); }
HWY_INLINE Floats load(const std::uint16_t* halves) {
  const auto bits = hn::Load(hn::Rebind<std::uint16_t, Tag>(), halves);
  return hn::PromoteTo(Tag(), hn::BitCast(hn::Rebind<hwy::float16_t, Tag>(), bits));
}
HWY_INLINE Floats all(float value) { return hn::Set(Tag(), value); }

/// Hands out the running sums in turn, so the order of the calls to `add` is the order of the totals.
class Terms {
 public:
  explicit Terms(float* lanes) : next_(lanes) {}
  HWY_INLINE void add(Floats value) { put(load(next_) + value); }
  HWY_INLINE void add(Floats left, Floats right) { put(hn::MulAdd(left, right, load(next_))); }
  HWY_INLINE void add(Floats left, Floats right, Floats other_left, Floats other_right) {
    put(hn::MulAdd(left, right, hn::MulAdd(other_left, other_right, load(next_))));
  }

  /// The running sum that is this many turns ahead.
  HWY_INLINE Floats peek(int ahead) const { return load(next_ + ahead * hn::Lanes(Tag())); }
  /// Replaces the sum whose turn it is.
  HWY_INLINE void put(Floats value) {
    hn::Store(value, Tag(), next_);
    next_ += hn::Lanes(Tag());
  }

 private:
  float* next_;
};

/// Calls `body(ray, terms)` for every `step` rays, and returns the totals of the first `used`
/// terms.
template <int kCapacity, class Body>
HWY_INLINE std::array<double, kCapacity> sum_over_rays(std::size_t count, int used, const Body& body,
                                                       std::size_t step = hn::Lanes(Tag())) {
  const std::size_t lanes = hn::Lanes(Tag());
  const std::size_t chunk = 128 * step;
  std::array<double, kCapacity> totals{};
  HWY_ALIGN float running[kCapacity * hn::MaxLanes(Tag())];
  for (std::size_t begin = 0; begin < count; begin += chunk) {
    std::fill_n(running, used * lanes, 0.0F);
    const std::size_t end = std::min(count, begin + chunk);
    for (std::size_t ray = begin; ray < end; ray += step) body(ray, Terms(running));
    for (int term = 0; term < used; ++term) {
      totals[term] += hn::GetLane(hn::SumOfLanes(Tag(), load(running + term * lanes)));
    }
  }
  return totals;
}

template <std::size_t kAxes>
HWY_INLINE Floats dot(const std::array<const float*, kAxes>& axis, std::size_t ray, const Triple& vector) {
  const Floats level = hn::MulAdd(load(axis[0] + ray), all(vector[0]), load(axis[1] + ray) * all(vector[1]));
  if constexpr (kAxes == 3) return hn::MulAdd(load(axis[2] + ray), all(vector[2]), level);
  return level;
}

HWY_INLINE hn::Mask<Tag> is_usable(const FlowArrays& flow, std::size_t ray) {
  const auto unsaturated = hn::And(hn::Abs(load(flow.x + ray)) < all(flow.saturation[0]),
                                   hn::Abs(load(flow.y + ray)) < all(flow.saturation[1]));
  return hn::And(unsaturated, load(flow.quality + ray) > all(0));
}

HWY_INLINE Floats weight_of(const RayArrays& rays, const FlowArrays& flow, std::size_t ray) {
  if (flow.quality == nullptr) return hn::IfThenElseZero(hn::FirstN(Tag(), rays.count - ray), all(1));
  const Floats quality = load(flow.quality + ray);
  return hn::IfThenElseZero(is_usable(flow, ray), quality * quality);
}

/// Component 0 is azimuth and 1 polar.
HWY_INLINE Floats on_sphere(const RayArrays& rays, std::size_t ray, int component, Floats x, Floats y) {
  return hn::MulAdd(load(rays.sphere_from_native[2 * component] + ray), x,
                    load(rays.sphere_from_native[2 * component + 1] + ray) * y);
}

/// Zero where the weight is.
HWY_INLINE Floats measured(const RayArrays& rays, const FlowArrays& flow, std::size_t ray, int component,
                           Floats weight) {
  const Floats value = on_sphere(rays, ray, component, load(flow.x + ray), load(flow.y + ray));
  return hn::IfThenElseZero(weight > all(0), value);
}

HWY_INLINE Floats nearness_of(const RayArrays& rays, std::size_t ray, const Triple& up, float least = 0) {
  return hn::Max(all(least), hn::Neg(dot(rays.bearing, ray, up)));
}

HWY_INLINE void predict(const RayArrays& rays, std::size_t ray, const PlaneFlow& model, Floats nearness,
                        Floats& azimuth, Floats& polar) {
  azimuth = hn::NegMulAdd(nearness, dot(rays.azimuth_axis, ray, model.scaled_velocity),
                          dot(rays.polar_axis, ray, model.rate_radps));
  polar = hn::Neg(hn::MulAdd(nearness, dot(rays.polar_axis, ray, model.scaled_velocity),
                             dot(rays.azimuth_axis, ray, model.rate_radps)));
}

HWY_INLINE Floats variance_of(const PlaneFlow& model, Floats azimuth, Floats polar) {
  return hn::MulAdd(hn::MulAdd(azimuth, azimuth, polar * polar), all(model.proportional_variance),
                    all(model.fixed_variance));
}

HWY_INLINE void project(const BasisArrays& basis, std::size_t ray, Floats azimuth, Floats polar,
                        Terms& terms) {
  const std::size_t first = basis.offset(ray, 0);  // Without functions, `values` is null.
#pragma GCC unroll 4
  for (int function = 0; function < basis.functions; ++function) {
    const Floats value = load(basis.values + first + function * kMaxLanes);
    terms.add(value, azimuth);
    terms.add(value, polar);
  }
}

void read_projections(const double* totals, const BasisArrays& basis, Projections& projections) {
  for (int function = 0; function < basis.functions; ++function) {
    projections[0][function] = basis.unit * *totals++;
    projections[1][function] = basis.unit * *totals++;
  }
}

template <class Matrix>
const double* read_symmetric(const double* totals, int size, Matrix& matrix) {
  for (int row = 0; row < size; ++row) {
    for (int column = 0; column <= row; ++column) matrix[row][column] = matrix[column][row] = *totals++;
  }
  return totals;
}

template <int kUnknowns>
FitSums fit_sums_of(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                    const FitSettings& settings) {
  constexpr int kFixedTerms = kUnknowns * (kUnknowns + 3) / 2 + 3;
  const auto add_rays = [=](std::size_t ray, Terms terms) HWY_ATTR {
    const PlaneFlow& model = settings.model;
    const Floats nearness = nearness_of(rays, ray, model.up);
    const Floats prior = weight_of(rays, flow, ray);
    Floats azimuth;
    Floats polar;
    predict(rays, ray, model, nearness, azimuth, polar);
    const Floats scale = hn::Sqrt(prior / variance_of(model, azimuth, polar));
    const bool has_flow = flow.quality != nullptr;
    azimuth = has_flow ? scale * (measured(rays, flow, ray, 0, prior) - azimuth) : all(0);
    polar = has_flow ? scale * (measured(rays, flow, ray, 1, prior) - polar) : all(0);

    const Floats error = hn::MulAdd(azimuth, azimuth, polar * polar);
    const Floats reach = hn::Min(error * all(settings.rejection), all(1));
    const Floats root = hn::IfThenElseZero(prior > all(0), hn::NegMulAdd(reach, reach, all(1)));
    const Floats weight = root * root;

    // The two rows of the Jacobian, each times the root of its whole weight.
    HWY_ALIGN float rows[2][kUnknowns][hn::MaxLanes(Tag())];
    const Floats gain = scale * root;
#pragma GCC unroll 3
    for (int axis = 0; axis < 3; ++axis) {
      const Floats along_azimuth = axis < 2 ? hn::Neg(gain) * load(rays.azimuth_axis[axis] + ray) : all(0);
      const Floats along_polar = gain * load(rays.polar_axis[axis] + ray);
      hn::Store(nearness * along_azimuth, Tag(), rows[0][axis]);
      hn::Store(hn::Neg(nearness) * along_polar, Tag(), rows[1][axis]);
      hn::Store(along_polar, Tag(), rows[0][3 + axis]);
      hn::Store(along_azimuth, Tag(), rows[1][3 + axis]);
    }
#pragma GCC unroll 2
    for (int slope = 6; slope < kUnknowns; ++slope) {
      const Floats change = hn::IfThenElseZero(
          nearness > all(0), hn::Neg(gain) * dot(rays.bearing, ray, settings.slope_axes[slope - 6]));
      hn::Store(change * dot(rays.azimuth_axis, ray, model.scaled_velocity), Tag(), rows[0][slope]);
      hn::Store(change * dot(rays.polar_axis, ray, model.scaled_velocity), Tag(), rows[1][slope]);
    }
#pragma GCC unroll 8
    for (int row = 0; row < kUnknowns; ++row) {
#pragma GCC unroll 8
      for (int column = 0; column <= row; ++column) {
        terms.add(load(rows[0][row]), load(rows[0][column]), load(rows[1][row]), load(rows[1][column]));
      }
    }
#pragma GCC unroll 8
    for (int row = 0; row < kUnknowns; ++row) {
      terms.add(load(rows[0][row]), root * azimuth, load(rows[1][row]), root * polar);
    }
    terms.add(weight);
    terms.add(hn::NegMulAdd(all(4) * root, reach * reach, weight));
    terms.add(weight * weight, error);
    project(basis, ray, weight * azimuth, weight * polar, terms);
  };
  const auto totals =
      sum_over_rays<kFixedTerms + 2 * kMaxFunctions>(rays.count, kFixedTerms + 2 * basis.functions, add_rays);

  FitSums sums;
  const double* next = read_symmetric(totals.data(), kUnknowns, sums.information);
  for (int row = 0; row < kUnknowns; ++row) sums.gradient[row] = *next++;
  sums.weight = *next++;
  sums.influence_slope = *next++;
  sums.influence_power = *next++;
  read_projections(next, basis, sums.influence);
  return sums;
}

/// Adds `kVectors` vectors of rays at once, since each visit to a running sum costs a load and a store.
/// `first` is a multiple of that many rays.
template <int kVectors>
HWY_INLINE void add_flow(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                         std::size_t first, Terms terms) {
  constexpr std::size_t kLanes = hn::MaxLanes(Tag());
  std::array<Floats, kVectors> azimuth, polar;
  const Terms from_start = terms;
#pragma GCC unroll 4
  for (int vector = 0; vector < kVectors; ++vector) {
    const std::size_t ray = first + vector * kLanes;
    const auto usable = is_usable(flow, ray);
    const Floats power = load(flow.quality + ray) * load(flow.quality + ray);
    const Floats x = hn::IfThenElseZero(usable, power * load(flow.x + ray));
    const Floats y = hn::IfThenElseZero(usable, power * load(flow.y + ray));
    azimuth[vector] = on_sphere(rays, ray, 0, x, y);
    polar[vector] = on_sphere(rays, ray, 1, x, y);
    terms = from_start;
    terms.add(hn::IfThenElseZero(usable, power));
    terms.add(hn::Abs(azimuth[vector]));
    terms.add(hn::Abs(polar[vector]));
  }

  for (int function = 0; function < basis.functions; ++function) {
    const std::uint16_t* values = basis.values + basis.offset(first, function);
    Floats by_azimuth = terms.peek(0), by_polar = terms.peek(1);
#pragma GCC unroll 4
    for (int vector = 0; vector < kVectors; ++vector) {
      const Floats value = load(values + basis.offset(vector * kLanes, 0));
      by_azimuth = hn::MulAdd(value, azimuth[vector], by_azimuth);
      by_polar = hn::MulAdd(value, polar[vector], by_polar);
    }
    terms.put(by_azimuth), terms.put(by_polar);
  }
}

}  // namespace

FlowSums flow_sums(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis) {
  constexpr int kVectors = 4;  // Their two components fill half of AVX2's registers.
  const std::size_t lanes = hn::Lanes(Tag());
  const auto add_rays = [=](std::size_t first, Terms terms) HWY_ATTR {
    if (first + kVectors * lanes <= rays.count) return add_flow<kVectors>(rays, flow, basis, first, terms);
    for (std::size_t ray = first; ray < rays.count; ray += lanes) add_flow<1>(rays, flow, basis, ray, terms);
  };
  const auto totals =
      sum_over_rays<3 + 2 * kMaxFunctions>(rays.count, 3 + 2 * basis.functions, add_rays, kVectors * lanes);
  FlowSums sums{{}, {totals[1], totals[2]}, totals[0]};
  read_projections(&totals[3], basis, sums.projections);
  return sums;
}

TangentSums tangent_sums(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                         const Triple& up, float least_nearness) {
  const auto add_rays = [=](std::size_t ray, Terms terms) HWY_ATTR {
    const Floats weight = weight_of(rays, flow, ray);
    const Floats nearness = nearness_of(rays, ray, up, least_nearness);
    for (int function = 0; function < basis.functions; ++function) {
      const Floats plain = weight * load(basis.values + basis.offset(ray, function));
#pragma GCC unroll 5
      for (int column = 0; column < 5; ++column) {
        const Floats tangent =
            load((column < 2 ? rays.azimuth_axis[column] : rays.polar_axis[column - 2]) + ray);
        terms.add(plain, tangent);
        terms.add(plain * nearness, tangent);
      }
    }
  };
  const auto totals = sum_over_rays<10 * kMaxFunctions>(rays.count, 10 * basis.functions, add_rays);
  TangentSums sums;
  const double* next = totals.data();
  for (int function = 0; function < basis.functions; ++function) {
    for (int column = 0; column < 5; ++column) {
      sums.plain[function][column] = basis.unit * *next++;
      sums.by_nearness[function][column] = basis.unit * *next++;
    }
  }
  return sums;
}

void noise_sums(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                const PlaneFlow& model, ProjectionCovariance& covariance) {
  const auto add_rays = [=](std::size_t ray, Terms terms) HWY_ATTR {
    Floats azimuth;
    Floats polar;
    predict(rays, ray, model, nearness_of(rays, ray, model.up), azimuth, polar);
    // The weight enters squared, and the variance is the nominal one over the weight.
    const Floats variance = weight_of(rays, flow, ray) * variance_of(model, azimuth, polar) *
                            all(static_cast<float>(basis.unit * basis.unit));
    for (int row = 0; row < basis.functions; ++row) {
      const std::uint16_t* values = basis.values + basis.offset(ray, 0);
      const Floats left = variance * load(values + row * kMaxLanes);
      for (int column = 0; column <= row; ++column) terms.add(left, load(values + column * kMaxLanes));
    }
  };
  const auto totals = sum_over_rays<kMaxFunctions*(kMaxFunctions + 1) / 2>(
      rays.count, basis.functions * (basis.functions + 1) / 2, add_rays);
  read_symmetric(totals.data(), basis.functions, covariance);
}

FitSums fit_sums(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                 const FitSettings& settings) {
  return settings.with_slope ? fit_sums_of<kCameraUnknowns>(rays, flow, basis, settings)
                             : fit_sums_of<6>(rays, flow, basis, settings);
}

}  // namespace lobula::wide_field::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lobula::wide_field {

HWY_EXPORT(flow_sums);
HWY_EXPORT(tangent_sums);
HWY_EXPORT(noise_sums);
HWY_EXPORT(fit_sums);

FlowSums sum_flow(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis) {
  return HWY_DYNAMIC_DISPATCH(flow_sums)(rays, flow, basis);
}

TangentSums sum_tangents(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                         const std::array<float, 3>& up, float least_nearness) {
  return HWY_DYNAMIC_DISPATCH(tangent_sums)(rays, flow, basis, up, least_nearness);
}

void sum_noise(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
               const PlaneFlow& model, ProjectionCovariance& covariance) {
  HWY_DYNAMIC_DISPATCH(noise_sums)(rays, flow, basis, model, covariance);
}

FitSums sum_fit(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                const FitSettings& settings) {
  return HWY_DYNAMIC_DISPATCH(fit_sums)(rays, flow, basis, settings);
}

}  // namespace lobula::wide_field
#endif
