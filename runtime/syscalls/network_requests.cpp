#include "runtime/syscalls/network_requests.h"

// First, so that the kernel's headers leave out what these define.
#include <net/if.h>
#include <netinet/in.h>
// The kernel's.
#include <linux/ethtool.h>
#include <linux/if_bridge.h>
#include <linux/sockios.h>

#include <bit>

#include "runtime/base/kernel.h"

namespace retread {
namespace {

template <typename Header>
std::size_t with_list(const void* data, std::uint32_t Header::*count, std::size_t unit) {
  return sizeof(Header) + static_cast<const Header*>(data)->*count * unit;
}

// The kernel has put the lengths of the answers into their headers.
std::optional<std::size_t> ethtool_size(const void* data) {
  switch (*static_cast<const std::uint32_t*>(data)) {
    case ETHTOOL_GSET:
      return sizeof(ethtool_cmd);
    case ETHTOOL_GDRVINFO:
      return sizeof(ethtool_drvinfo);
    case ETHTOOL_GWOL:
      return sizeof(ethtool_wolinfo);
    case ETHTOOL_GLINK:
    case ETHTOOL_GMSGLVL:
    case ETHTOOL_GRXCSUM:
    case ETHTOOL_GTXCSUM:
    case ETHTOOL_GSG:
    case ETHTOOL_GTSO:
    case ETHTOOL_GGSO:
    case ETHTOOL_GGRO:
    case ETHTOOL_GFLAGS:
      return sizeof(ethtool_value);
    case ETHTOOL_GCOALESCE:
      return sizeof(ethtool_coalesce);
    case ETHTOOL_GRINGPARAM:
      return sizeof(ethtool_ringparam);
    case ETHTOOL_GCHANNELS:
      return sizeof(ethtool_channels);
    case ETHTOOL_GPAUSEPARAM:
      return sizeof(ethtool_pauseparam);
    case ETHTOOL_GEEE:
      return sizeof(ethtool_eee);
    case ETHTOOL_GET_TS_INFO:
      return sizeof(ethtool_ts_info);
    case ETHTOOL_GRXRINGS:
      return sizeof(ethtool_rxnfc);
    case ETHTOOL_GPERMADDR:
      return with_list(data, &ethtool_perm_addr::size, 1);
    case ETHTOOL_GREGS:
      return with_list(data, &ethtool_regs::len, 1);
    case ETHTOOL_GSTRINGS:
      return with_list(data, &ethtool_gstrings::len, ETH_GSTRING_LEN);
    case ETHTOOL_GSTATS:
      return with_list(data, &ethtool_stats::n_stats, sizeof(std::uint64_t));
    case ETHTOOL_GSSET_INFO:
      return sizeof(ethtool_sset_info) +
             std::popcount(static_cast<const ethtool_sset_info*>(data)->sset_mask) * sizeof(std::uint32_t);
    case ETHTOOL_GLINKSETTINGS: {
      // The count is negative in the answer that only tells it.
      const auto words = static_cast<const ethtool_link_settings*>(data)->link_mode_masks_nwords;
      return sizeof(ethtool_link_settings) +
             3 * sizeof(std::uint32_t) * static_cast<std::size_t>(std::max<long>(words, 0));
    }
    case ETHTOOL_GFEATURES:
      return with_list(data, &ethtool_gfeatures::size, sizeof(ethtool_get_features_block));
    default:
      return std::nullopt;
  }
}

// Some answers tell how long they would be with room for all, so this may be too much. What the kernel has
// not written is the same in a replay, but it must be there to be read.
Span readable_part(Address begin, std::size_t size) {
  Address end = round_up(begin + 1, page_size);
  while (end < begin + size && kernel::call(SYS_msync, end, page_size, 0) == 0) end += page_size;
  return {begin, std::min(size, end - begin)};
}

}  // namespace

bool written_by_network_request(const Syscall& call, long result, std::vector<Span>& spans) {
  switch (static_cast<unsigned>(call.arguments[1])) {
    case SIOCGIFCONF:
      if (const auto& list = *call.pointer<ifconf>(2); list.ifc_buf != nullptr)
        spans.push_back({address_of(list.ifc_buf), static_cast<std::size_t>(list.ifc_len)});
      spans.push_back({call.size(2), sizeof(ifconf)});
      return true;
    case SIOCETHTOOL: {
      const char* data = call.pointer<ifreq>(2)->ifr_data;
      const std::optional<std::size_t> size = ethtool_size(data);
      if (size) spans.push_back(readable_part(address_of(data), *size));
      return size.has_value();
    }
    case SIOCGIFBR:
    case SIOCSIFBR:
      if (const auto* words = call.pointer<Address>(2); words[0] == BRCTL_GET_BRIDGES && result != 0)
        spans.push_back({words[1], static_cast<std::size_t>(result) * sizeof(int)});
      return true;
    case SIOCGIFNAME:
    case SIOCGIFDSTADDR:
    case SIOCGIFMETRIC:
    case SIOCGIFMAP:
    case SIOCGIFFLAGS:
    case SIOCGIFADDR:
    case SIOCGIFBRDADDR:
    case SIOCGIFNETMASK:
    case SIOCGIFMTU:
    case SIOCGIFHWADDR:
    case SIOCGIFINDEX:
    case SIOCGIFTXQLEN:
    case SIOCGMIIPHY:
    case SIOCGMIIREG:
      spans.push_back({call.size(2), sizeof(ifreq)});
      return true;
    case SIOCADDRT:
    case SIOCDELRT:
    case SIOCSIFFLAGS:
    case SIOCSIFADDR:
    case SIOCDIFADDR:
    case SIOCSIFDSTADDR:
    case SIOCSIFBRDADDR:
    case SIOCSIFNETMASK:
    case SIOCSIFMTU:
    case SIOCSIFHWADDR:
    case SIOCSIFTXQLEN:
    case SIOCBRADDBR:
    case SIOCBRDELBR:
    case SIOCBRADDIF:
    case SIOCBRDELIF:
      return true;
    default:
      return false;
  }
}

// Replacing a table of iptables gives back the counters of the old one.
bool written_by_socket_option(const Syscall& call, std::vector<Span>& spans) {
  // The kernel's header does not compile as C++.
  struct Replacement {
    std::array<char, 84> name_and_hooks;
    std::uint32_t counter_count;
    Address counters;
  };
  constexpr int replace_table = 64;
  constexpr std::size_t counter_size = 2 * sizeof(std::uint64_t);
  if ((call.integer(1) == IPPROTO_IP || call.integer(1) == IPPROTO_IPV6) &&
      call.integer(2) == replace_table && static_cast<std::size_t>(call.integer(4)) >= sizeof(Replacement)) {
    const auto& table = *call.pointer<Replacement>(3);
    if (table.counters != 0)
      spans.push_back(readable_part(table.counters, table.counter_count * counter_size));
  }
  return true;
}

}  // namespace retread
